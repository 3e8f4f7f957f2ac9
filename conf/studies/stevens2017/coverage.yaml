# Part of the grid of section 4.1, with a second interval. The three means give the same results.
defaults: [/stevens2017/standard_errors@_here_, _self_]
description: >-
  The coverage of two intervals for the probability of agreement, which Stevens, Steiner & MacKay
  (2017) did not study. The paper gives no tolerance, so ours is an assumption.
methods:
  logit: {_target_: experiments.stevens2017.study.interval, method: logit}
grid:
  subjects: [10, 20, 50, 100, 200]
  readings: [2, 3, 5, 10]
  mean: [1]
