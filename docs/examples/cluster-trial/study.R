# A cluster-randomised trial with two arms, and three ways to analyse it.

# `clusters` clusters in each arm, whose sizes vary around `size`. The outcome has variance 1, of
# which the share `icc` lies between clusters.
trial <- function(clusters, size, icc, effect) {
  sizes <- 2 + rnbinom(2 * clusters, mu = size - 2, size = 3)
  cluster <- rep(seq_along(sizes), sizes)
  treated <- as.numeric(cluster > clusters)
  between <- rnorm(length(sizes), sd = sqrt(icc))
  y <- effect * treated + between[cluster] + rnorm(length(cluster), sd = sqrt(1 - icc))
  list(
    data = data.frame(y, treated, cluster = factor(cluster)),
    truth = list(effect = effect),
    null = list(effect = effect == 0)
  )
}

wald <- function(estimate, se, df) {
  half <- qt(0.975, df) * se
  list(
    estimate = estimate, se = se, lower = estimate - half, upper = estimate + half,
    p_value = 2 * pt(-abs(estimate / se), df)
  )
}

from_lm <- function(fit) {
  row <- coef(summary(fit))["treated", ]
  list(effect = wald(row[["Estimate"]], row[["Std. Error"]], df.residual(fit)))
}

# Least squares that ignores the clusters.
naive <- function(data) from_lm(lm(y ~ treated, data))

# A t test on the means of the clusters.
cluster_means <- function(data) {
  from_lm(lm(y ~ treated, aggregate(cbind(y, treated) ~ cluster, data, mean)))
}

# A random intercept for each cluster. Like many analysts, this one rejects a singular fit.
mixed <- function(data) {
  fit <- suppressMessages(lme4::lmer(y ~ treated + (1 | cluster), data))
  row <- coef(summary(fit))["treated", ]
  effect <- wald(row[["Estimate"]], row[["Std. Error"]], nlevels(data$cluster) - 2)
  singular <- lme4::isSingular(fit)
  if (singular) effect$failure <- "singular fit"
  list(effect = effect, singular = singular)
}
