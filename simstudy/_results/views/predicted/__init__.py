"""The view in which quick methods stand in for most of a slow method's fits.

`regression.py` predicts what the slow method would say on each replicate, and `pseudo_values.py`
corrects those predictions with its real fits. `measures.py` makes figures of them, for the cells
that `cells.py` finds. `view.py` puts the figures into the tables, and `notes.py` says so.
`savings.py` tells a study that does not use the view what it could save.
"""
