"""Running stored replicates again, to catch what no record shows.

Start at `recheck.py`. The spot check, `--reuse` and `verify` call it with different amounts.
"""
