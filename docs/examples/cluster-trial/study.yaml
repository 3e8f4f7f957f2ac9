description: Three analyses of a cluster-randomised trial with few clusters, wholly in R.
model: study.R:trial
methods:
  naive: study.R:naive
  cluster_means: study.R:cluster_means
  mixed: study.R:mixed
grid:
  clusters: [4, 10]
  icc: [0.02, 0.1]
  effect: [0, 0.5]
options:
  size: 20
replicates: 1000
