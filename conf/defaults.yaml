# Every key of a study, with its default. docs/studies.md explains them.
description: ""
model: null
methods: {}
grid: {}
options: {}
exclude: []
replicates: 1000
seed: 0
keep_replicates: true
reference: null
precision: null
alpha: 0.05
nominal_coverage: 0.95
empirical_se_mcse: normal
