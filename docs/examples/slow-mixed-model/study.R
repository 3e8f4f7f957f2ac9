# A cluster-randomised trial, with a slow analysis and a quick one.

# The clusters' sizes vary around `size`, and every second cluster is treated. The outcome has
# variance 1, of which the share `icc` lies between clusters.
trial <- function(clusters, size, icc, effect) {
  cluster <- rep(seq_len(clusters), 2 + rnbinom(clusters, mu = size - 2, size = 3))
  treated <- cluster %% 2
  between <- rnorm(clusters, sd = sqrt(icc))
  y <- effect * treated + between[cluster] + rnorm(length(cluster), sd = sqrt(1 - icc))
  list(
    data = list(y = y, treated = treated, cluster = cluster),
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

# A random intercept for each cluster.
lmm <- function(data, clusters) {
  fit <- suppressMessages(lme4::lmer(y ~ treated + (1 | cluster), as.data.frame(data)))
  row <- coef(summary(fit))["treated", ]
  list(effect = wald(row[["Estimate"]], row[["Std. Error"]], clusters - 2))
}

# A t test on the means of the clusters.
means <- function(data, clusters) {
  y <- rowsum(data$y, data$cluster)[, 1] / tabulate(data$cluster)
  treated <- y[c(TRUE, FALSE)]
  control <- y[c(FALSE, TRUE)]
  se <- sqrt(var(treated) / length(treated) + var(control) / length(control))
  list(effect = wald(mean(treated) - mean(control), se, clusters - 2))
}
