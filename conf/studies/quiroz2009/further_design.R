# A method for quiroz2009/further_design. Its data frame has the columns subject, method, reading
# and value. The target is "tdi".

# The sign test on each subject's first pair, which assumes no normal distribution.
mine <- function(data, content, tolerance, confidence_level) {
  first <- data[data$reading == min(data$reading), ]
  sizes <- abs(tapply(first$value, first$subject, diff))
  test <- binom.test(sum(sizes < tolerance), length(sizes), content, alternative = "greater")
  list(tdi = list(estimate = unname(quantile(sizes, content)), reject = test$p.value <= 1 - confidence_level))
}
