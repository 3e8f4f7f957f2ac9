description: >-
  Inverse probability weighting for a marginal risk difference, with normal or skewed covariates,
  and with the largest weights truncated or not.
setup: study.py:population
models:
  normal: study.py:cohort
  skewed: {_target_: study.py:cohort, _grid_: {shape: [1, 4]}}
methods:
  weighted: {_target_: study.py:weighted, _grid_: {truncate: [0, 0.05]}}
grid:
  prevalence: [0.1, 0.4]
options: {n: 1000}
replicates: 2000
