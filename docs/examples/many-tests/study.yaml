description: >-
  Benjamini & Hochberg's procedure against Bonferroni's. With m₀ true nulls among m tests, the first
  has a false discovery rate of q·m₀/m.
model: study.py:z_scores
shared: {p: study.py:p_values}
methods: [study.py:benjamini_hochberg, study.py:bonferroni]
grid:
  signals: [10, 50, 100]
  effect: [2, 3, 4]
options: {tests: 200, q: 0.05}
replicates: 2000
keep_replicates: false
labels: {benjamini_hochberg: Benjamini–Hochberg, bonferroni: Bonferroni}
