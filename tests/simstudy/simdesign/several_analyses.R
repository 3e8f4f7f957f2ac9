# Lists of functions, some of which apply to only some conditions.
library(SimDesign)

Design <- createDesign(n = 20, shape = c("normal", "skewed"))

normal <- function(condition, fixed_objects) {
  GenerateIf(shape == "normal", condition)
  rnorm(condition$n, 1)
}
skewed <- function(condition, fixed_objects) rexp(condition$n)

centre <- function(condition, dat, fixed_objects) c(mean = mean(dat), median = median(dat))
logs <- function(condition, dat, fixed_objects) {
  AnalyseIf(shape == "skewed", condition)
  c(mean = mean(log(dat)))
}

Summarise <- function(condition, results, fixed_objects) colMeans(results)

res <- runSimulation(Design, 400, generate = list(normal = normal, skewed = skewed),
                     analyse = list(centre = centre, logs = logs), summarise = Summarise,
                     verbose = FALSE)
