# A method for nawarathna2013/thirty_subjects. Its data frame has the columns subject, method,
# reading and value. The targets are those of nawarathna2013/accuracy, such as "beta1".

# The t interval for the reference method's mean, from the subjects' own means.
mine <- function(data, confidence_level) {
  own <- data[data$method == "reference", ]
  limits <- t.test(tapply(own$value, own$subject, mean), conf.level = confidence_level)$conf.int
  list(beta1 = list(estimate = mean(own$value), lower = limits[1], upper = limits[2]))
}
