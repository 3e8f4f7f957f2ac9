description: The real coverage and size of each interval and test that `simstudy analyze` gives by default.
model: experiments.agreement.levels.model
methods:
  limits: experiments.agreement.levels.limits
  tdi: experiments.agreement.levels.tdi
  band: experiments.agreement.levels.band
  mixed: experiments.agreement.levels.mixed
  heteroscedastic: experiments.agreement.levels.heteroscedastic_model
  probability: experiments.agreement.levels.probability
  exact_limits: {_target_: experiments.agreement.levels.limits, method: exact}
  lin_tdi: {_target_: experiments.agreement.levels.tdi, method: lin}
  distribution_free: {_target_: experiments.agreement.levels.tdi, method: distribution_free}
  concordance: experiments.agreement.levels.concordance
  intraclass: experiments.agreement.levels.intraclass
  deming: {_target_: experiments.agreement.levels.regression, line: deming}
  passing_bablok: {_target_: experiments.agreement.levels.regression, line: passing_bablok}
grid:
  setting:
    # Equal methods, whose linked errors are correlated.
    equal: {bias: 0, slope: 1, correlation: 0.85, error_sds: [5, 5], error_correlation: 0.3, power: 0}
    # Both measure one true value, so the covariance between subjects is singular.
    identical: {bias: 0, slope: 1, correlation: 1, error_sds: [4, 4], error_correlation: 0, power: 0}
    proportional: {bias: 4, slope: 1.1, correlation: 1, error_sds: [2, 3], error_correlation: 0, power: 0}
    constant: {bias: 5, slope: 1.1, correlation: 0.95, error_sds: [2, 3], error_correlation: 0, power: 0}
    growing: {bias: 5, slope: 1.1, correlation: 0.975, error_sds: [2, 2.5], error_correlation: 0, power: 1.1}
    # The true value changes between pairs, which is what errors so nearly equal amount to.
    changing: {bias: 2, slope: 1, correlation: 1, error_sds: [15, 15], error_correlation: 0.95, power: 0}
    # Untidy data. Some subjects are noisier than others, with and without a bias of their own.
    scatter: {bias: 0, slope: 1, correlation: 1, error_sds: [3, 3], error_correlation: 0, power: 0, scatter: 0.4}
    wearable: {bias: 1, slope: 1, correlation: 0.999, error_sds: [3, 3], error_correlation: 0, power: 0, scatter: 0.4}
    # The step of rounding is as large as the SD of a difference.
    rounded: {bias: 0, slope: 1.03, correlation: 1, error_sds: [3.5, 3.5], error_correlation: 0, power: 0, step: 5}
    # The true values are lognormal, with a skewness of 1.75.
    skewed: {bias: 0, slope: 1, correlation: 1, error_sds: [3, 3], error_correlation: 0, power: 0, log_sd: 0.5}
    about_zero: {bias: 0, slope: 1, correlation: 1, error_sds: [2, 2], error_correlation: 0, power: 0, mean: 0}
  subjects: [10, 20, 50]
  readings: [2, 3, 1, 50]
  missing: [0, 0.2]
exclude: # each method runs where its model holds
  - {method: [limits, tdi, mixed], setting: [constant, growing, changing]}
  - {method: [exact_limits, lin_tdi, distribution_free], setting: [constant, growing, changing]}
  - {method: band, setting: [identical, proportional, constant, growing, rounded]}
  - {method: heteroscedastic, setting: [equal, identical, proportional, changing, scatter, about_zero]}
  - {method: probability, setting: [equal, constant, growing, changing, wearable, about_zero]}
  - {method: concordance, setting: growing}
  - {method: intraclass, setting: [growing, changing]}
  - {method: [deming, passing_bablok], setting: [equal, constant, growing, wearable]}
  - {method: [mixed, heteroscedastic, probability], readings: 1} # which need repeats
  - {method: exact_limits, readings: [2, 3, 50]} # which needs none
  - {subjects: [20, 50], readings: 3}
  - {readings: 50, setting: [equal, proportional, constant, growing, changing, rounded, skewed, about_zero]}
  - {readings: 3, setting: [scatter, wearable, rounded, skewed, about_zero]}
  - {missing: 0.2, setting: [scatter, wearable, rounded, skewed, about_zero]}
  - {missing: 0.2, readings: 50}
  - {readings: 1, missing: 0.2}
  - {readings: 1, setting: growing}
options:
  confidence_level: 0.95
  small_sample: true # false gives the papers' own intervals, slowly
nominal_coverage: ${options.confidence_level}
replicates: 1000
seed: 1986
