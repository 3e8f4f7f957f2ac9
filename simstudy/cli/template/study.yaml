description: Two intervals for a mean, on data that may be skewed.

# file.py:function, relative to this file
model: study.py:gamma
methods:
  t: study.py:t_interval
  bootstrap: {_target_: study.py:bootstrap, resamples: 499} # a method with an option

# Each combination is a scenario. A function gets the keys that its signature names.
grid:
  n: [10, 30]
  skewness: [0, 2]
  shift: [0, 0.5]

replicates: 1000
seed: 1

# Uncomment to compare the other methods with this one, replicate by replicate:
# reference: t
# or to run each scenario until a Monte Carlo error is small enough:
# precision: {measure: coverage, mcse: 0.005}
