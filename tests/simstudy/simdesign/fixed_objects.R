# Fixed objects, a package, and a summary that reads the condition.
library(SimDesign)

Design <- createDesign(n = c(15, 60), rho = c(0, 0.7))

Generate <- function(condition, fixed_objects) {
  sigma <- matrix(c(1, condition$rho, condition$rho, 1), 2)
  mvrnorm(condition$n, fixed_objects$mu, sigma)
}

Analyse <- function(condition, dat, fixed_objects) {
  test <- cor.test(dat[, 1], dat[, 2], conf.level = fixed_objects$level)
  c(r = unname(test$estimate), lower = test$conf.int[1], upper = test$conf.int[2])
}

Summarise <- function(condition, results, fixed_objects) {
  c(
    bias = bias(results$r, parameter = condition$rho),
    RMSE = RMSE(results$r, parameter = condition$rho),
    cover = ECR(results[, c("lower", "upper")], parameter = condition$rho)
  )
}

res <- runSimulation(Design, 400, Generate, Analyse, Summarise, packages = "MASS",
                     fixed_objects = list(mu = c(1, 5), level = 0.8), verbose = FALSE)
