# A method for agreement/methods. It receives a data frame with the columns subject, method, reading
# and value, which has no row for a missing reading.
# It may return any target that the model has a truth for, such as "bias" or "tdi".

# The median of the subjects' mean differences, with the interval of the sign test.
mine <- function(data, confidence_level) {
  readings <- tapply(data$value, data[c("subject", "reading", "method")], identity)
  differences <- as.matrix(readings[, , "test"] - readings[, , "reference"])
  means <- sort(rowMeans(differences, na.rm = TRUE))
  ends <- c(-Inf, means, Inf)
  rank <- qbinom((1 - confidence_level) / 2, length(means), 0.5)
  list(bias = list(estimate = median(means), lower = ends[1 + rank], upper = rev(ends)[1 + rank]))
}
