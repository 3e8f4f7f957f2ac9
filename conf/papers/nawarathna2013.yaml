citation: >-
  Nawarathna & Choudhary (2013). Measuring agreement in method comparison studies with
  heteroscedastic measurements.
reproduce: experiments.nawarathna2013.reproduction.reproduce
studies: [nawarathna2013/accuracy, nawarathna2013/thirty_subjects]
data: [cholesterol.csv]
tables:
  Table 2: {title: Bias and MSE when δ = 0, down: [setting, target], across: [measure, method]}
  Table 3: {title: Bias and MSE when δ = 1.1, down: [setting, target], across: [measure, method]}
  Table 4:
    title: Coverage of 95% Wald intervals
    down: [setting, target]
    across: [delta, method]
    pool: [delta, method]
  Table 5:
    title: Type I error of the 5% tests of homoscedasticity
    down: [setting]
    across: [target, method]
    pool: [target, method]
  Section 3:
    title: MA-M with 30 subjects, where the text has about 93–94% and about 6–7%
    down: [target, measure]
  Table 6: {title: Estimates and standard errors for the cholesterol data, down: [target], across: [method, measure]}
  Section 5: {title: Agreement of the cholesterol assays, down: [method, target, measure, magnitude]}
symbols:
  {
    beta1: β₁, beta2: β₂, log_sigma1_sq: log σ₁², log_sigma2_sq: log σ₂², log_psi1_sq: log ψ₁²,
    log_psi2_sq: log ψ₂², z_rho: z(ρ), delta1: δ₁, delta2: δ₂, delta: δ, magnitude: v,
    la_l: LA-L, la_q: LA-Q, ma_m: MA-M, ma_b: MA-B, mse: MSE, se: SE, upper: upper bound,
    parameters: the nine parameters, type_i_error: type I error,
    likelihood_ratio: likelihood ratio, tdi: TDI, tdi_less_5.5: TDI after subtracting 5.5,
    reference_error_sd: error SD of Cobas Bio, test_error_sd: error SD of Ektachem,
    mean_difference: mean difference, difference_sd: SD of the difference,
  }
