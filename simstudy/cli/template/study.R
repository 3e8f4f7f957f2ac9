# Two intervals for a mean, on data that may be skewed. Replace them with your own.

# A model takes by name the grid values that it needs. R's generator is seeded for each replicate.
gamma <- function(n, skewness, shift) {
  shape <- 4 / skewness^2
  errors <- if (skewness) (rgamma(n, shape) - shape) / sqrt(shape) else rnorm(n)
  # `truth` has each target's true value, and `null` says whether the tested hypothesis holds.
  list(data = shift + errors, truth = list(mean = shift), null = list(mean = shift == 0))
}

# A method takes the data and returns a list of fields for each target. Every field is optional.
t_interval <- function(data, level = 0.95) {
  test <- t.test(data, conf.level = level)
  list(mean = list(
    estimate = mean(data), se = test$stderr, p_value = test$p.value,
    lower = test$conf.int[1], upper = test$conf.int[2]
  ))
}

bootstrap <- function(data, resamples, level = 0.95) {
  means <- replicate(resamples, mean(sample(data, replace = TRUE)))
  bounds <- quantile(means, c(1 - level, 1 + level) / 2, type = 6, names = FALSE)
  list(mean = list(
    estimate = mean(data), lower = bounds[1], upper = bounds[2],
    reject = bounds[1] > 0 || bounds[2] < 0
  ))
}
