"""Views: the stored replicates seen in another way, with every figure computed again.

A view only changes the rows (`rows.py`). `view.py` then makes the usual tables from what is left.
"""
