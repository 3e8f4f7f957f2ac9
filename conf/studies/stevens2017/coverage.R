# A method for stevens2017/coverage. The target is "theta".
# It receives a list of the sufficient statistics, as `probability_of_agreement.Statistics` names
# them, with the scenario's `tolerance`.

# Allows only for the error in the repeatabilities, as if the bias were constant and known.
mine <- function(s, confidence_level) {
  df <- 2 * s$subjects * (s$readings - 1)
  variance <- s$reference_within + s$test_within
  sds <- sqrt(variance * c(1, df / qchisq((1 + c(-1, 1) * confidence_level) / 2, df)))
  bias <- s$test_mean - s$reference_mean
  theta <- pnorm(s$tolerance, bias, sds) - pnorm(-s$tolerance, bias, sds)
  list(theta = list(estimate = theta[1], lower = min(theta[-1]), upper = max(theta[-1])))
}
