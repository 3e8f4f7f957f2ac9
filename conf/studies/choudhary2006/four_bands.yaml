description: >-
  The coverage of all four bands about a spline, two of which Choudhary & Ng (2006) left out, at the
  spline SD at which theirs fall short.
model: experiments.choudhary2006.study.spline_model
methods:
  v1_c1: {_target_: experiments.choudhary2006.study.band, method: bootstrap, covariance: resampled}
  v1_c2: {_target_: experiments.choudhary2006.study.band, method: tube, covariance: resampled}
  v2_c1: {_target_: experiments.choudhary2006.study.band, method: bootstrap, covariance: formula}
  v2_c2: {_target_: experiments.choudhary2006.study.band, method: tube, covariance: formula}
reference: v2_c1 # the band that the paper prefers
grid:
  likelihood: [ml, reml]
  spline_sd: [4]
options: # one row of Table 2, in which β makes little difference
  subjects: 100
  knots: 25
  beta0: 0
  beta1: 1
  beta2: 1
  error_sd: 1
  contents: [0.8]
  confidence_level: 0.95
  tube_range: [0, 1] # as in the paper; null takes the range of the data
nominal_coverage: ${options.confidence_level}
replicates: 2000
seed: 2006
