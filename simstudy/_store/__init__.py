"""A results folder, and the work that is stored inside it.

Start at `store.py` (all that is stored), then `work.py` (a plan's share of it) and
`cells.py` (rows or sums).
"""
