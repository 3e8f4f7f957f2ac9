# A method for stevens2017/standard_errors. The target is "theta".
# It receives a list of the sufficient statistics, as `probability_of_agreement.Statistics` names
# them, with the scenario's `tolerance`.

# Uses the unbiased mean and variance of a difference, as Bland and Altman would.
mine <- function(s) {
  of_means <- (s$slope - 1)^2 * s$between_variance + s$residual_variance # divisor n
  within <- (1 - 1 / s$readings) * (s$reference_within + s$test_within)
  sd <- sqrt(of_means * s$subjects / (s$subjects - 1) + within)
  bias <- s$test_mean - s$reference_mean
  list(theta = list(estimate = pnorm(s$tolerance, bias, sd) - pnorm(-s$tolerance, bias, sd)))
}
