"""A results folder: the work inside it, and the files that users read.

For the work, start at `store.py` (all that is stored), then `work.py` (a plan's share of it) and
`cells.py` (rows or sums). For the result files, start at `stored.py` and `tables.py`.
"""
