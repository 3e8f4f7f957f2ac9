# A design with a list column, and an analysis that returns a list with a matrix.
library(SimDesign)

Design <- createDesign(n = 40, beta = list(c(0, 1), c(2, -0.5)))

Generate <- function(condition, fixed_objects) {
  x <- runif(condition$n)
  beta <- condition$beta[[1]]
  data.frame(x, y = beta[1] + beta[2] * x + rnorm(condition$n))
}

Analyse <- function(condition, dat, fixed_objects) {
  fit <- lm(y ~ x, dat)
  list(coefficients = coef(fit), covariance = vcov(fit))
}

Summarise <- function(condition, results, fixed_objects) {
  slopes <- sapply(results, function(each) each$coefficients[["x"]])
  variances <- sapply(results, function(each) each$covariance["x", "x"])
  c(slope = mean(slopes), ratio = mean(variances) / var(slopes))
}

res <- runSimulation(Design, 400, Generate, Analyse, Summarise, verbose = FALSE)
