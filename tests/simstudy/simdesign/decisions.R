# A plain data frame with a factor as the design, a helper, and true or false as results.
library(SimDesign)

Design <- expand.grid(p = c(0.05, 0.4), size = factor(c("few", "many")))
trials <- c(few = 15, many = 100)

wald_covers <- function(x, n, p) abs(x / n - p) <= 1.96 * sqrt(x / n * (1 - x / n) / n)

res <- runSimulation(
  design = Design,
  replications = 400,
  generate = function(condition, fixed_objects) {
    n <- trials[[as.character(condition$size)]]
    list(x = rbinom(1, n, condition$p), n = n)
  },
  analyse = function(condition, dat, fixed_objects) {
    exact <- binom.test(dat$x, dat$n)$conf.int
    c(
      wald = wald_covers(dat$x, dat$n, condition$p),
      exact = exact[1] <= condition$p && condition$p <= exact[2]
    )
  },
  summarise = function(condition, results, fixed_objects) {
    c(colMeans(results), only_exact = mean(results$exact & !results$wald))
  },
  verbose = FALSE
)
