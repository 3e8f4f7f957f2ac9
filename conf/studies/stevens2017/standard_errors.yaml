description: >-
  The asymptotic standard error of the probability of agreement (Stevens, Steiner & MacKay 2017,
  section 4.1). The paper gives no tolerance, so ours is an assumption.
model: experiments.stevens2017.study.model
methods:
  wald: {_target_: experiments.stevens2017.study.interval, method: wald}
grid:
  subjects: [10, 20, 30, 40, 50, 60, 70, 80, 90, 100, 110, 120, 130, 140, 150, 160, 170, 180, 190, 200]
  readings: [2, 3, 4, 5, 6, 7, 8, 9, 10]
  mean: [1, 10, 100] # μ
  subject_ratio: [0.1, 0.25] # σs/μ
  reference_ratio: [0.1, 0.25] # σ₁/σs
  test_ratio: [0.75, 1, 1.25] # σ₂/σ₁
  bias_ratio: [0, 0.5] # α/μ
  proportional_bias: [1, 1.1] # β
options:
  # An assumption, as the paper never states the tolerance c: we take the c that makes θ this.
  true_probability: 0.95
  fixed_tolerance: null # a number here is c in every scenario instead
  confidence_level: 0.95
  draw: statistics # or readings, for a method that needs them
nominal_coverage: ${options.confidence_level}
empirical_se_mcse: kurtosis # the estimates are skewed in small samples
keep_replicates: false
replicates: 10000
seed: 2017
