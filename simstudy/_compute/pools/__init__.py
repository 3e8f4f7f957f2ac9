"""The places where tasks can run: this process, worker processes, or a Dask cluster.

Each is a `Pool` (`pool.py`), and `workers.py` chooses among them.
"""
