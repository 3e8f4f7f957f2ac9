# A method for nawarathna2013/accuracy. It receives a data frame with the columns subject, method,
# reading and value. The targets include "beta1", "beta2", "delta1" and "delta2".

# Each delta is the slope of the subjects' log SDs on the log of their magnitudes.
mine <- function(data, confidence_level) {
  by_subject <- function(summary) tapply(data$value, data[c("subject", "method")], summary)
  magnitude <- log(abs(by_subject(mean)[, "reference"]))
  lapply(c(delta1 = "reference", delta2 = "test"), function(method) {
    line <- lm(log(by_subject(sd)[, method]) ~ magnitude)
    limits <- confint(line, level = confidence_level)[2, ]
    list(estimate = coef(line)[[2]], se = sqrt(vcov(line)[2, 2]), lower = limits[[1]], upper = limits[[2]])
  })
}
