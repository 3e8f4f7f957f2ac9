"""Functions in R. Each gives the answer that it gives when its file is sourced in a new R.

So every file has an R process to itself (`session.py`, and on R's side `bridge.R`), which starts in
the study's folder. `function.py` makes one of its functions callable from Python.
"""
