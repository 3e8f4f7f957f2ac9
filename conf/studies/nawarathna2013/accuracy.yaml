description: The accuracy of four ways to fit a heteroscedastic mixed model (Nawarathna & Choudhary 2013, section 3).
model: experiments.nawarathna2013.study.model
methods:
  la_l: {_target_: experiments.nawarathna2013.study.analysis, method: la_l}
  la_q: {_target_: experiments.nawarathna2013.study.analysis, method: la_q, nodes: 30}
  ma_m: {_target_: experiments.nawarathna2013.study.analysis, method: ma_m}
  ma_b: {_target_: experiments.nawarathna2013.study.analysis, method: ma_b}
grid:
  setting: # Table 1; log_error_ratio is log σ₂² − log σ₁²
    1: {beta2: 200, log_psi2_sq: 9, log_error_ratio: 1}
    2: {beta2: 190, log_psi2_sq: 8.25, log_error_ratio: 0.25}
    3: {beta2: 185, log_psi2_sq: 8, log_error_ratio: 0}
  delta: [0, 1.1]
  subjects: [50]
  readings: [2]
options:
  beta1: 185
  log_psi1_sq: 8
  rho: 0.975
  homoscedastic_log_sigma1_sq: 1 # where delta is 0
  heteroscedastic_log_sigma1_sq: -9 # elsewhere
  magnitudes: [75, 185, 295] # of the CCC and TDI: the mean, and 2 SDs to either side
  content: 0.9
  confidence_level: 0.95
nominal_coverage: ${options.confidence_level}
replicates: 2000 # four times the paper's, so that a comparison's error is mostly the paper's own
seed: 2013
