# The structural model by optim's BFGS, once for each row of sufficient statistics, with no standard
# error. Prints the CPU seconds a fit.
# Arguments: the statistics, and a file for the log-likelihoods.
arguments <- commandArgs(trailingOnly = TRUE)
table <- as.matrix(read.csv(arguments[1]))

fit <- function(row) {
  n <- row[["subjects"]]
  r <- row[["readings"]]
  m1 <- row[["reference_mean"]]
  m2 <- row[["test_mean"]]
  b11 <- row[["between_variance"]]
  b12 <- row[["slope"]] * b11
  b22 <- row[["slope"]] * b12 + row[["residual_variance"]]
  w1 <- row[["reference_within"]]
  w2 <- row[["test_within"]]

  # In mu, alpha + beta * mu, beta and the logarithms of the three variances.
  objective <- function(p) {
    e1 <- m1 - p[1]
    e2 <- m2 - p[2]
    s <- exp(p[4])
    v1 <- exp(p[5])
    v2 <- exp(p[6])
    s11 <- s + v1 / r
    s12 <- p[3] * s
    s22 <- p[3] * s12 + v2 / r
    determinant <- v1 / r * s22 + s * v2 / r
    form <- s22 * (b11 + e1^2) - 2 * s12 * (b12 + e1 * e2) + s11 * (b22 + e2^2)
    within <- (r - 1) * (p[5] + p[6] + w1 / v1 + w2 / v2)
    n / 2 * (log(determinant * r^2) + form / determinant + within + 2 * r * log(2 * pi))
  }

  start <- c(m1, m2, b12 / b11, log(c(b11, w1, w2)))
  scale <- c(sqrt(c(b11, b22)), 1, 1, 1, 1) / sqrt(n)
  -optim(start, objective, method = "BFGS", control = list(parscale = scale))$value
}

invisible(apply(head(table), 1, fit))
used <- system.time(maxima <- apply(table, 1, fit))
writeLines(format(maxima, digits = 15), arguments[2])
cat((used[["user.self"]] + used[["sys.self"]]) / nrow(table), "\n")
