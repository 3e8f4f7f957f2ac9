# A method for agreement/head_to_head. It receives a data frame with the columns subject, method,
# reading and value, which has no row for a missing reading. The targets are "bias", "tdi" with an
# upper bound, "coverage_probability" and "ccc" with lower bounds, "intercept" and "slope". A method
# may return any of them.

# The sample's quantile and share, with percentile bounds from resamples of the subjects.
mine <- function(data, content, tolerance, confidence_level) {
  readings <- tapply(data$value, data[c("subject", "reading", "method")], identity)
  sizes <- as.matrix(abs(readings[, , "test"] - readings[, , "reference"]))
  sizes <- sizes[rowSums(!is.na(sizes)) > 0, , drop = FALSE]
  summary <- function(x) {
    pairs <- x[!is.na(x)]
    c(quantile(pairs, content, names = FALSE), mean(pairs <= tolerance))
  }
  resampled <- replicate(199, summary(sizes[sample(nrow(sizes), replace = TRUE), ]))
  found <- summary(sizes)
  list(
    tdi = list(estimate = found[1], upper = quantile(resampled[1, ], confidence_level)),
    coverage_probability = list(estimate = found[2], lower = quantile(resampled[2, ], 1 - confidence_level))
  )
}
