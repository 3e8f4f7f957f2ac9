citation: >-
  Roy (2009). An application of linear mixed effects model to assess the agreement between two
  methods with replicated observations. Journal of Biopharmaceutical Statistics.
reproduce: experiments.roy2009.reproduction.reproduce
studies: [roy2009/power]
data: [sbp.csv, calcium.csv]
tables:
  Example 1: {title: Systolic blood pressure; the bias is J or R minus S, down: [target, measure], across: [methods]}
  Appendix B: {title: The unstructured fit to J and S, down: [target, measure]}
  Example 2: {title: Peak expiratory flow; the bias is Wright minus Mini, down: [target, measure]}
  Example 3: {title: Cardiac ejection fraction; the bias is RV minus IC, down: [target, measure]}
  Section 5: {title: Coronary artery calcium, down: [target, measure]}
symbols:
  {
    d11: D₁₁, d12: D₁₂, d22: D₂₂, sigma11: Σ₁₁, sigma12: Σ₁₂, sigma21: Σ₂₁, sigma22: Σ₂₂,
    omega11: Ω₁₁, omega12: Ω₁₂, omega22: Ω₂₂, joint: overall, null_model: null model,
    d_un_sigma_un: "D UN, Σ UN", d_cs_sigma_un: "D CS, Σ UN", d_un_sigma_cs: "D UN, Σ CS",
    d_cs_sigma_cs: "D CS, Σ CS", minus_2_log_l: −2 log L, aic: AIC, aicc: AICC, bic: BIC, se: SE,
    p_value: p, adjusted_p_value: Bonferroni p, repeatability_excess: excess of repeatability 2,
    repeatability1: repeatability 1, repeatability2: repeatability 2,
    correlation_linked: correlation of linked readings,
    correlation_unlinked: correlation of unlinked readings,
    correlation_method1: correlation within method 1,
    correlation_method2: correlation within method 2,
  }
