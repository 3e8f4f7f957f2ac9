citation: >-
  Quiroz & Burdick (2009). Assessment of individual agreements with repeated measurements based on
  generalized confidence intervals. Journal of Biopharmaceutical Statistics 19, 345–359.
reproduce: experiments.quiroz2009.reproduction.reproduce
studies: [quiroz2009/size, quiroz2009/further_design]
data: []
tables:
  Table 5: {title: Simulation designs, down: [design], across: [target]}
  Section 5:
    title: Mean size of the 5% tests in the further design, by the paper's own limit of 0.06
    down: [subjects]
    across: [method]
  Table 6: {title: Estimates from the paper's copy of the peak-flow data, down: [target, measure]}
  Table 7: {title: Analysis of variance, down: [target], across: [measure]}
  Section 6: {title: 95% bounds on TDI(0.9) and CP(10), down: [target, measure], across: [method], pool: [method]}
  Table 8: {title: 95% upper bounds on the TDI by content, down: [content], across: [method], pool: [method]}
symbols:
  {
    mean_difference: μ_D, variance: σ²_D, noncentrality: λ_D, tdi: TDI, log_tdi: ln TDI,
    coverage_probability: CP, content: π₀, gci: GCI, mean_square: mean square,
    test_interaction: σ²_Ts, reference_interaction: σ²_Rs, test_error: σ²_T, reference_error: σ²_R,
    upper: upper bound, lower: lower bound,
  }
