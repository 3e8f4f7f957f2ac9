description: Multiple imputation by mice, and two quick methods that predict it.
model: imputation.R:model
methods:
  mice: {_target_: imputation.R:imputed, _replicates_: 500}
  complete_cases: imputation.R:complete_cases
  moments: simstudy.moments
grid:
  slope: [0.25]
options:
  n: 100
replicates: 5000
