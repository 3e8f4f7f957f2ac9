# A method for choudhary2006/spline. It receives a data frame with the columns subject, method,
# reading and value, which has one pair for each subject.
# The target is the curve "q80", with one value for each subject's average.

# A cubic in place of the spline, with the variance at its upper bound.
mine <- function(data, contents, confidence_level) {
  readings <- split(data$value, data$method)
  difference <- readings$test - readings$reference
  fit <- lm(difference ~ poly((readings$test + readings$reference) / 2, 3))
  sd <- sigma(fit)
  high <- sd * sqrt(fit$df.residual / qchisq(1 - confidence_level, fit$df.residual))
  quantile <- function(content, sd) sd * sqrt(qchisq(content, 1, (unname(fitted(fit)) / sd)^2))
  found <- lapply(contents, function(p) list(estimate = quantile(p, sd), upper = quantile(p, high)))
  setNames(found, paste0("q", 100 * contents))
}
