citation: >-
  Nawarathna & Choudhary (2013). Measuring agreement in method comparison studies with
  heteroscedastic measurements.
reproduce: experiments.nawarathna2013.reproduction.reproduce
studies: [nawarathna2013/accuracy]
data: [cholesterol.csv]
tables:
  Table 2: {title: Bias and MSE when δ = 0, down: [setting, target], across: [measure, method]}
  Table 3: {title: Bias and MSE when δ = 1.1, down: [setting, target], across: [measure, method]}
  Table 4: {title: Coverage of 95% Wald intervals, down: [setting, target], across: [delta, method]}
  Table 5: {title: Type I error of the 5% tests of homoscedasticity, down: [setting], across: [target, method]}
  Table 6: {title: Estimates and standard errors for the cholesterol data, down: [target], across: [method, measure]}
  Section 5: {title: Agreement of the cholesterol assays, down: [method, target, measure, magnitude]}
