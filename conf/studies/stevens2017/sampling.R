# A method for stevens2017/sampling. The targets are "theta_low", "theta_middle" and "theta_high".
# It receives a list of the sufficient statistics, as `probability_of_agreement.Statistics` names
# them, with the scenario's `tolerance`.

# Takes the bias from the regression on the reference means, as if those were exact.
mine <- function(s, mean, subject_ratio) {
  true_value <- mean * (1 + c(theta_low = -2, theta_middle = 0, theta_high = 2) * subject_ratio)
  bias <- s$test_mean + s$slope * (true_value - s$reference_mean) - true_value
  sd <- sqrt(s$reference_within + s$test_within)
  lapply(bias, function(b) list(estimate = pnorm(s$tolerance, b, sd) - pnorm(-s$tolerance, b, sd)))
}
