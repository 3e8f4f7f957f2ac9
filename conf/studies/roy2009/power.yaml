description: The size and power of Roy's (2009) tests of agreement, which its section 6 calls for.
model: experiments.roy2009.study.model
methods:
  ml: experiments.roy2009.study.analysis
grid:
  kind: [bias, between, within]
  # A bias, in SDs of a difference; or the share by which the test method's SD is the larger.
  disagreement: [0, 0.25, 0.5, 1]
  example: # fitted with D and Σ compound-symmetric; sbp is J and S
    sbp: {mean: 127.4, between_variance: 947.64, between_correlation: 0.8286, within_variance: 60.27, within_correlation: 0.2665}
    pefr: {mean: 447.9, between_variance: 12165, between_correlation: 0.9702, within_variance: 315.4, within_correlation: 0.0063}
    cardiac: {mean: 5.387, between_variance: 1.541, between_correlation: 0.7415, within_variance: 0.1226, within_correlation: 0.3032}
  subjects: [12, 17, 85] # as in the three examples
  readings: [2, 3, 5]
  missing: [0, 0.1]
options:
  confidence_level: 0.95
nominal_coverage: ${options.confidence_level}
replicates: 500
seed: 2009
