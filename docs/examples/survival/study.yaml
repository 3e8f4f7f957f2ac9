description: >-
  Exponential, Weibull and Cox fits to a trial whose hazard is constant (γ = 1) or rising (γ = 1.5),
  after Morris, White & Crowther (2019), section 7.
model: study.py:trial
methods: [study.py:exponential, study.py:weibull, study.py:cox]
grid:
  gamma: [1, 1.5]
options: {patients: 300, rate: 0.1, log_hr: -0.5, follow_up: 5}
reference: weibull
replicates: 1600
labels:
  gamma: $\gamma$
  log_hr: log hazard ratio
  exponential: Exponential
  weibull: Weibull
  cox: Cox
