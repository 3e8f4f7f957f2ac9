# A method for roy2009/power. It receives a data frame with the columns subject, method, reading and
# value, which has no row for a missing reading.
# The targets are "bias", "between", "within", "joint", "total" and "family".

# The paired t test on each subject's two means.
mine <- function(data, confidence_level) {
  means <- tapply(data$value, data[c("subject", "method")], mean)
  test <- t.test(means[, "test"] - means[, "reference"], conf.level = confidence_level)
  list(bias = list(
    estimate = test$estimate, se = test$stderr,
    lower = test$conf.int[1], upper = test$conf.int[2], p_value = test$p.value
  ))
}
