"""Recording what work depends on, and judging it by that record.

Start at `dependencies.py`, which lists the kinds. `fingerprint.py` records code, `watcher.py` files
and `libraries.py` libraries. `validity.py` then says which stored work counts.
"""
