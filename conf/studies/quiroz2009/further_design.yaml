description: >-
  The size of the paper's two tests with a tolerance of 0.223 and a content of 75%, which Quiroz &
  Burdick (2009) mention at the end of section 5. They give no parameters, so ours are an assumption.
model: experiments.quiroz2009.study.model
methods:
  gci: {_target_: experiments.quiroz2009.study.bound, method: gci, draws: 10000}
  bootstrap: {_target_: experiments.quiroz2009.study.bound, method: bootstrap, draws: 1999}
grid:
  design: # three rows of Table 5, with a small, middling and large λ, rescaled to a TDI of 0.22301
    1: {mean_difference: 0.042861, test_interaction: 0.01020571, reference_interaction: 0.01020571, test_error: 0.00765428, reference_error: 0.00765428}
    5: {mean_difference: 0.154269, test_interaction: 0.00085677, reference_interaction: 0.00142794, test_error: 0.00428383, reference_error: 0.00380785}
    9: {mean_difference: 0.187745, test_interaction: 0.00068339, reference_interaction: 0.00068339, test_error: 0.00068339, reference_error: 0.00068339}
  subjects: [10, 20, 40]
  readings: [2, 3, 5]
options:
  subject_variance: 1
  content: 0.75
  tolerance: 0.223
  confidence_level: 0.95
nominal_coverage: ${options.confidence_level}
replicates: 2000
seed: 2009
