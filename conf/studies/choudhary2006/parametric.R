# A method for choudhary2006/parametric. It receives a data frame with the columns subject, method,
# reading and value, which has one pair for each subject.
# The targets are the curves "q80" and "q90", with one value for each subject's average.

# A polynomial for the mean difference and a constant variance, with the variance at its upper bound.
mine <- function(data, degree, contents, confidence_level) {
  readings <- split(data$value, data$method)
  difference <- readings$test - readings$reference
  average <- (readings$test + readings$reference) / 2
  fit <- lm(difference ~ . - 1, data.frame(outer(average, 0:degree, "^")))
  sd <- sigma(fit)
  high <- sd * sqrt(fit$df.residual / qchisq(1 - confidence_level, fit$df.residual))
  quantile <- function(content, sd) sd * sqrt(qchisq(content, 1, (unname(fitted(fit)) / sd)^2))
  found <- lapply(contents, function(p) list(estimate = quantile(p, sd), upper = quantile(p, high)))
  setNames(found, paste0("q", 100 * contents))
}
