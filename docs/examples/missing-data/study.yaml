description: Complete cases against multiple imputation, under three mechanisms on the same data.
model: study.py:model
methods:
  complete_cases: study.py:complete_cases
  imputation: study.py:imputation
grid:
  n: [100, 400]
  mechanism: [MCAR, MAR, MNAR]
same_draws: [mechanism]
replicates: 2000
tables:
  main: {measures: [bias, coverage], rows: [n, mechanism], percent: true}
  against_mcar: {measures: [bias], reference: {mechanism: MCAR}}
