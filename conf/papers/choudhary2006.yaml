citation: >-
  Choudhary & Ng (2006). Assessment of agreement under nonstandard conditions using regression
  models for mean and variance. Biometrics (we follow the preprint).
reproduce: experiments.choudhary2006.reproduction.reproduce
studies: [choudhary2006/parametric, choudhary2006/spline]
data: [cyclosporin.csv, oestradiol.csv]
tables:
  Table 1:
    title: Simultaneous coverage of the 95% bands for q(x), at the contents 0.8 (q80) and 0.9 (q90)
    down: [case, beta1, theta]
    across: [method, subjects, target]
  Table 2:
    title: Simultaneous coverage of the 95% bands about a spline, with 100 subjects and content 0.8
    down: [beta1, beta2]
    across: [method, spline_sd]
  Section 4: {title: The cyclosporin data, down: [method, target, measure]}
  Section 5.2: {title: The oestradiol data, down: [method, target, measure]}
