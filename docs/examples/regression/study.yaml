description: >-
  Least squares with classical and robust errors from one fit, against the lasso. The design is
  fixed, and the errors have equal variances or grow with the first predictor.
setup: study.py:design
model: study.py:model
shared: {fit: study.py:least_squares}
methods:
  classical: study.py:classical
  robust: study.py:robust
  lasso: {_target_: study.py:lasso, penalty: 0.1}
scores: [study.py:prediction_error]
measures: [median_bias]
grid:
  n: [25, 100]
  unequal: [false, true]
reference: classical
