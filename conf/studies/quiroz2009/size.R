# A method for quiroz2009/size. It receives a data frame with the columns subject, method, reading
# and value. The target is "tdi".

# Treats all the differences as independent, and approximates the TDI by z * sqrt(mean square).
mine <- function(data, content, tolerance, confidence_level) {
  readings <- tapply(data$value, data[c("subject", "reading", "method")], identity)
  differences <- readings[, , "test"] - readings[, , "reference"]
  count <- length(differences)
  tdi <- qnorm((1 + content) / 2) * sqrt(mean(differences^2))
  upper <- tdi * sqrt(count / qchisq(1 - confidence_level, count))
  list(tdi = list(estimate = tdi, upper = upper, reject = upper < tolerance))
}
