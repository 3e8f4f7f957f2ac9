description: >-
  The probability of agreement under three ways of sampling subjects (Stevens, Steiner & MacKay
  2017, section 4.3). The paper gives no tolerance, so ours is an assumption.
model: experiments.stevens2017.study.sampling_model
methods: # θ(s) at μ and μ ± 2σs, from the estimated parameters or the true ones
  estimated_s: {_target_: experiments.stevens2017.study.conditional_intervals, s: estimated}
  true_s: {_target_: experiments.stevens2017.study.conditional_intervals, s: "true"}
grid:
  protocol: [random, uniform, extreme]
  subjects: [50, 100, 200]
  readings: [2, 3, 4, 5]
  mean: [1, 10, 100] # μ
  subject_ratio: [0.1, 0.25] # σs/μ
  reference_ratio: [0.1, 0.25] # σ₁/σs
  test_ratio: [0.75, 1, 1.25] # σ₂/σ₁
  bias_ratio: [0, 0.5] # α/μ
  proportional_bias: [1, 1.1] # β
options:
  # The paper never states the tolerance c. With null here, c is the outer limit of agreement,
  # |d| + 1.96 SD, a rule that was chosen to fit the paper. A number takes the c that makes θ that.
  true_probability: null
  fixed_tolerance: null # a number here is c in every scenario instead
  confidence_level: 0.95
  draw: statistics # or readings, for a method that needs them
nominal_coverage: ${options.confidence_level}
keep_replicates: false
replicates: 100
seed: 2017
