description: The size of three equivalence tests on the total deviation index (Quiroz & Burdick 2009, section 5).
model: experiments.quiroz2009.study.model
methods:
  gci: {_target_: experiments.quiroz2009.study.bound, method: gci, draws: 10000}
  bootstrap: {_target_: experiments.quiroz2009.study.bound, method: bootstrap, draws: 1999}
  bootstrap_t: {_target_: experiments.quiroz2009.study.bound, method: bootstrap_t, draws: 1999}
grid:
  design: # Table 5; the interactions and errors are variances
    1: {mean_difference: 1.2, test_interaction: 8, reference_interaction: 8, test_error: 6, reference_error: 6}
    2: {mean_difference: 2.5, test_interaction: 1, reference_interaction: 0.9, test_error: 9, reference_error: 12.5}
    3: {mean_difference: 2.98, test_interaction: 5, reference_interaction: 5, test_error: 5.5, reference_error: 5.5}
    4: {mean_difference: 4.15, test_interaction: 3.75, reference_interaction: 3.75, test_error: 3.75, reference_error: 3.75}
    5: {mean_difference: 5, test_interaction: 0.9, reference_interaction: 1.5, test_error: 4.5, reference_error: 4}
    6: {mean_difference: 5, test_interaction: 1.5, reference_interaction: 0.9, test_error: 4, reference_error: 4.5}
    7: {mean_difference: 5.8, test_interaction: 5, reference_interaction: 0.6, test_error: 2, reference_error: 0.1}
    8: {mean_difference: 5.8, test_interaction: 0.6, reference_interaction: 5, test_error: 0.1, reference_error: 2}
    9: {mean_difference: 7, test_interaction: 0.95, reference_interaction: 0.95, test_error: 0.95, reference_error: 0.95}
    10: {mean_difference: 8.5, test_interaction: 0.25, reference_interaction: 0.25, test_error: 0.25, reference_error: 0.25}
    11: {mean_difference: 9, test_interaction: 0.25, reference_interaction: 0.1, test_error: 0.05, reference_error: 0.05}
  subjects: [10, 20, 40]
  readings: [2, 3, 5]
options:
  subject_variance: 100
  content: 0.935
  tolerance: 10
  confidence_level: 0.95
nominal_coverage: ${options.confidence_level}
replicates: 2000
seed: 2009
