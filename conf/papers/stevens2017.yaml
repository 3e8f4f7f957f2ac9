citation: >-
  Stevens, Steiner & MacKay (2017). Assessing agreement between two measurement systems: An
  alternative to the limits of agreement approach. Statistical Methods in Medical Research 26,
  2487–2504.
reproduce: experiments.stevens2017.reproduction.reproduce
studies: [stevens2017/standard_errors, stevens2017/sampling, stevens2017/coverage]
data: [sbp.csv, vbr.csv]
tables:
  Table 1: {title: "Blood pressure, with observer R as the reference", down: [target], across: [measure]}
  Table 2: {title: Ventricle-brain ratio, down: [target], across: [measure]}
  Table 3: {title: Ventricle-brain ratio after calibration, down: [target], across: [measure]}
  Section 3.3: {title: θ for blood pressure with its 95% Wald interval, down: [measure]}
  Section 4.1:
    title: SD of the estimates of θ over their mean standard error, across the scenarios
    down: [statistic]
    pool: []
    symbols: {lower_quartile: lower quartile, upper_quartile: upper quartile}
  Section 4.2:
    title: Standard error with two readings over that of the best design, across the scenarios
    down: [statistic]
    symbols: {}
  Section 4.3:
    title: θ(s) at the estimated μ and μ ± 2σs, averaged over the scenarios. Our tolerance was chosen to fit
    down: [measure, protocol, target, proportional_bias]
    pool: [measure]
symbols:
  {
    fixed_bias: α, proportional_bias: β, subject_sd: σs, reference_sd: σ₁, test_sd: σ₂, theta: θ,
    theta_low: θ(μ − 2σs), theta_middle: θ(μ), theta_high: θ(μ + 2σs), se: SE, mean: μ,
    truth_minus_mean: bias, asymptotic_se_over_mean_se: asymptotic SD over mean SE,
  }
