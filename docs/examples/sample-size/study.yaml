description: The power of the two-sample t test.
model: study.py:two_groups
methods: {t: study.py:t_test}
grid:
  n: [20, 40, 60, 80, 100]
options: {effect: 0.5}
# 63 a group have a power of 0.795 and 64 have 0.801, so it takes many replicates to tell them apart.
replicates: 50000
keep_replicates: false
