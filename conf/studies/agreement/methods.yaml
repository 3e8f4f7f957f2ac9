description: >-
  Every shipped method of agreement, for a model of your own. Start your study with
  `defaults: [agreement/methods, _self_]`, and give it your model, grid and tolerance.
model: experiments.agreement.head_to_head.example_model
methods:
  gci: {_target_: experiments.agreement.head_to_head.resampled, method: gci, draws: 2000}
  bootstrap: {_target_: experiments.agreement.head_to_head.resampled, method: bootstrap, draws: 999}
  bootstrap_t: {_target_: experiments.agreement.head_to_head.resampled, method: bootstrap_t, draws: 999}
  choudhary: {_target_: experiments.agreement.head_to_head.fitted, using: tolerance_band}
  roy: {_target_: experiments.agreement.head_to_head.fitted, using: kronecker}
  nawarathna: {_target_: experiments.agreement.head_to_head.fitted, using: heteroscedastic}
  stevens: {_target_: experiments.agreement.head_to_head.fitted, using: probability_of_agreement}
  limits: {_target_: experiments.agreement.head_to_head.fitted, using: limits_of_agreement}
  distribution_free: experiments.agreement.head_to_head.distribution_free
  lin_tdi: {_target_: experiments.agreement.head_to_head.fitted, using: lin}
  exact_limits: {_target_: experiments.agreement.head_to_head.fitted, using: exact_limits}
  concordance: experiments.agreement.head_to_head.concordance_bound
  deming: {_target_: experiments.agreement.head_to_head.line, using: deming}
  passing_bablok: {_target_: experiments.agreement.head_to_head.line, using: passing_bablok}
scores:
  tdi_excess: experiments.agreement.scores.tdi_excess
  coverage_probability_shortfall: experiments.agreement.scores.coverage_probability_shortfall
  ccc_shortfall: experiments.agreement.scores.ccc_shortfall
options:
  content: 0.9
  confidence_level: 0.95
nominal_coverage: ${options.confidence_level}
replicates: 150
seed: 0
