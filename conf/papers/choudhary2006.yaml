citation: >-
  Choudhary & Ng (2006). Assessment of agreement under nonstandard conditions using regression
  models for mean and variance. Biometrics (we follow the preprint).
reproduce: experiments.choudhary2006.reproduction.reproduce
studies: [choudhary2006/parametric, choudhary2006/spline]
data: [cyclosporin.csv, oestradiol.csv]
tables:
  Table 1:
    title: Simultaneous coverage of the 95% bands for q(x). c₂ pays for x from 0 to 1, and is checked from 0.1 to 0.99
    down: [case, beta1, theta]
    across: [method, subjects, target]
    pool: [method, subjects]
  Table 2:
    title: Simultaneous coverage of the 95% bands about a spline, with 100 subjects and content 0.8
    down: [beta1, beta2]
    across: [method, spline_sd]
    pool: [method]
  Section 4: {title: The cyclosporin data, down: [method, target, measure]}
  Section 5.2: {title: The oestradiol data, down: [method, target, measure]}
symbols:
  {
    beta0: β₀, beta1: β₁, beta2: β₂, theta: θ, subjects: n, spline_sd: σᵤ/σₑ, sd_ratio: σᵤ/σₑ,
    error_variance: σₑ², log_spline_sd: log σᵤ, log_error_sd: log σₑ, average: x, knots: m,
    ml: ML, c1: c₁, c2: c₂, v1_c2: "(V₁, c₂)", v2_c1: "(V₂, c₁)", q80: p₀=0.80, q90: p₀=0.90,
    "beta0:beta0": "β₀, β₀", "beta0:theta": "β₀, θ", "beta0:error_variance": "β₀, σₑ²",
    "theta:theta": "θ, θ", "theta:error_variance": "θ, σₑ²",
    "error_variance:error_variance": "σₑ², σₑ²",
    critical_point: critical point, upper_at_maximum: U(x) at the largest x,
    shapiro_wilk_p_value: Shapiro–Wilk p, least_correlation_p_value: least p of a correlation,
  }
