"""Step 2, compute: running the replicates that the store lacks.

This folder is the parent's side, and starts at `computer.py`. `pools` has the places where tasks
can run, and `worker` what is done there.
"""
