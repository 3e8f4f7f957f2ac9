description: A mixed model on a tenth of the data sets, and two quick methods that predict it.
model: study.R:trial
methods:
  lmm: {_target_: study.R:lmm, _replicates_: 500}
  means: study.R:means
  moments: simstudy.moments
grid:
  effect: [0, 0.5]
options:
  clusters: 12
  size: 20
  icc: 0.1
replicates: 5000
