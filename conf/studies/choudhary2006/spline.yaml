description: The coverage of two tolerance bands about a penalised spline (Choudhary & Ng 2006, Table 2).
model: experiments.choudhary2006.study.spline_model
methods:
  v1_c2: {_target_: experiments.choudhary2006.study.band, method: tube, draws: 500}
  v2_c1: {_target_: experiments.choudhary2006.study.band, method: bootstrap, draws: 2000}
grid:
  beta1: [-1, 1]
  beta2: [-1, 1]
  spline_sd: [0.5, 1, 2, 4]
options:
  subjects: 100
  knots: 25
  beta0: 0
  error_sd: 1
  likelihood: ml
  contents: [0.8]
  confidence_level: 0.95
  tube_range: [0, 1] # as for Table 1; null takes the range of the data
nominal_coverage: ${options.confidence_level}
replicates: 2000 # the paper has 2,000 for v1_c2 and 1,000 for v2_c1
seed: 2006
