# A method for choudhary2006/four_bands. Its data frame has the columns subject, method, reading and
# value. The target is the curve "q80", with one value for each subject's average.

# A local regression, with its mean moved away from zero by a pointwise margin.
mine <- function(data, confidence_level) {
  pair <- split(data$value, data$method)
  x <- (pair$test + pair$reference) / 2
  smooth <- predict(loess(pair$test - pair$reference ~ x), se = TRUE)
  q80 <- function(mean) smooth$residual.scale * sqrt(qchisq(0.8, 1, (mean / smooth$residual.scale)^2))
  centre <- abs(unname(smooth$fit))
  list(q80 = list(estimate = q80(centre), upper = q80(centre + qnorm(confidence_level) * unname(smooth$se.fit))))
}
