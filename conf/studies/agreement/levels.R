# A method for agreement/levels. It receives a data frame with the columns subject, method, reading
# and value, which has no row for a missing reading.
# Its targets include "bias", "lower_limit", "upper_limit" and "tdi".

# The t interval on all the pairs, as if a subject's pairs were independent.
mine <- function(data, confidence_level) {
  readings <- tapply(data$value, data[c("subject", "reading", "method")], identity)
  test <- t.test(readings[, , "test"] - readings[, , "reference"], conf.level = confidence_level)
  list(bias = list(estimate = test$estimate, lower = test$conf.int[1], upper = test$conf.int[2]))
}
