description: The bias and the size of a group-sequential trial, under two stopping rules.
model: study.py:trial
methods:
  obrien_fleming: {_target_: study.py:sequential, bounds: obrien_fleming}
  pocock: {_target_: study.py:sequential, bounds: pocock}
grid:
  effect: [0, 0.1, 0.2, 0.3, 0.4, 0.5]
options:
  per_look: 60
replicates: 10000
