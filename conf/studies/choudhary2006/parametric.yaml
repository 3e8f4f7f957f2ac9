description: The coverage of two simultaneous tolerance bands (Choudhary & Ng 2006, Table 1).
model: experiments.choudhary2006.study.parametric_model
methods:
  c1: {_target_: experiments.choudhary2006.study.band, method: bootstrap, draws: 2000}
  c2: {_target_: experiments.choudhary2006.study.band, method: tube}
grid:
  case: # the model that is fitted
    1: {degree: 1, variance: power}
    2: {degree: 1, variance: constant}
    3: {degree: 0, variance: power}
  beta1: [0.5, 1, 2, 0]
  theta: [0.5, 1, 0]
  subjects: [30, 100]
exclude: # leaves the 11 rows of Table 1, in which the fitted model is the true one
  - {case: [1, 2], beta1: 0}
  - {case: [1, 3], theta: 0}
  - {case: 2, theta: [0.5, 1]}
  - {case: 3, beta1: [0.5, 1, 2]}
  - {method: c1, subjects: 100} # which the paper did not run
options:
  beta0: 0
  error_sd: 1
  contents: [0.8, 0.9]
  confidence_level: 0.95
  tube_range: [0, 1] # the range of κ0 that matches the paper; null takes that of the data
nominal_coverage: ${options.confidence_level}
replicates: 5000
seed: 2006
