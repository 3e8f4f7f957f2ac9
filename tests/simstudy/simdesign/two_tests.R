# One generate, one analyse and one summarise, with a data frame and two p-values.
library(SimDesign)

Design <- createDesign(n = c(8, 30), ratio = c(1, 4))

Generate <- function(condition, fixed_objects) {
  Attach(condition)
  data.frame(
    group = rep(c("small", "large"), c(n, 2 * n)),
    y = c(rnorm(n, sd = ratio), rnorm(2 * n))
  )
}

Analyse <- function(condition, dat, fixed_objects) {
  welch <- t.test(y ~ group, dat)$p.value
  pooled <- t.test(y ~ group, dat, var.equal = TRUE)$p.value
  nc(welch, pooled)
}

Summarise <- function(condition, results, fixed_objects) EDR(results, alpha = 0.05)

res <- runSimulation(Design, replications = 400, generate = Generate, analyse = Analyse,
                     summarise = Summarise, verbose = FALSE)
