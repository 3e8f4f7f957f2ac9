description: >-
  The calibration slope and the c-statistic of logistic regression in new patients, with and without
  a ridge penalty.
model: study.py:development
methods:
  logistic: {_target_: study.py:logistic, _grid_: {penalty: [0, 10]}}
scores: [study.py:validation]
measures: [median, iqr]
grid:
  n: [100, 200, 800]
options: {predictors: 10}
replicates: 500
labels: {slope: calibration slope, c_statistic: c-statistic}
