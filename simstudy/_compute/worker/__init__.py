"""What a worker does: drawing data, calling methods, and judging what they return.

A task (`task.py`) is a list of jobs. Each job goes through the loop in `simulate.py`, which draws
with a `Sampler`, calls through a `Caller`, and hands each result to a `Collector`.
"""
