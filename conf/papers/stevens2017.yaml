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
  Section 4.1: {title: "SD of the estimates of θ over their mean standard error, across the scenarios", down: [statistic]}
  Section 4.2: {title: "Standard error with two readings over that of the best design, across the scenarios", down: [statistic]}
  Section 4.3: {title: "θ(s) at the estimated μ and μ ± 2σs, averaged over the scenarios", down: [measure, protocol, target, proportional_bias]}
