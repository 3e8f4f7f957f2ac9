description: >-
  Every paper's method and the standard ones on every paper's model, with normal errors and without,
  and on untidy data. The targets are those of a linked pair, over the whole population of subjects.
model: experiments.agreement.head_to_head.model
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
grid:
  source: # with normal errors, each tolerance holds 80% to 90% of the differences
    quiroz2009: {population: quiroz2009, tolerance: 60, targets: [bias, tdi, coverage_probability, ccc, intercept, slope]}
    roy2009: {population: roy2009, tolerance: 40, targets: [bias, tdi, coverage_probability, ccc, intercept, slope]}
    nawarathna2013: {population: nawarathna2013, tolerance: 15, targets: [bias, tdi, coverage_probability, ccc, intercept, slope]}
    stevens2017: {population: stevens2017, tolerance: 10, targets: [bias, tdi, coverage_probability, ccc, intercept, slope]}
    choudhary2006: {population: choudhary2006, tolerance: 60, targets: [bias, tdi, coverage_probability, ccc, intercept, slope]}
    wearable: {population: wearable, tolerance: 9, targets: [bias, tdi, coverage_probability, ccc, intercept, slope]}
    rounded: {population: rounded, tolerance: 1, targets: [bias, tdi, coverage_probability, ccc, intercept, slope]}
    skewed_subjects: {population: skewed_subjects, tolerance: 16, targets: [bias, tdi, coverage_probability, ccc, intercept, slope]}
    about_zero: {population: about_zero, tolerance: 4, targets: [bias, tdi, coverage_probability, ccc, intercept, slope]}
  errors: [normal, heavy_tailed, skewed, outliers]
  subjects: [10, 20, 50, 100]
  readings: [2, 3, 1, 50]
exclude:
  - {source: choudhary2006, readings: [2, 3, 50]} # its model has one pair a subject
  - {source: [quiroz2009, roy2009, nawarathna2013, stevens2017], readings: [1, 50]}
  - {source: [wearable, rounded, skewed_subjects, about_zero], errors: [heavy_tailed, skewed, outliers]}
  - {source: [wearable, rounded, skewed_subjects, about_zero], readings: 2}
  - {source: [rounded, skewed_subjects, about_zero], readings: 50}
  - {method: [roy, nawarathna, stevens], readings: 1} # which need repeats
options:
  content: 0.9
  confidence_level: 0.95
nominal_coverage: ${options.confidence_level}
replicates: 150
seed: 0
