"""Step 3, verify: running a few replicates again, to catch what no record can show.

Start at `spot_check.py`.
"""
