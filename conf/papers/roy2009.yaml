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
