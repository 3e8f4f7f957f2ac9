# The slope of y on x, given z, where about a third of x is missing at random.

model <- function(n, slope) {
  z <- rnorm(n)
  x <- 0.5 * z + rnorm(n, sd = sqrt(0.75))
  y <- slope * x + 0.5 * z + rnorm(n)
  x[runif(n) < plogis(z - 1)] <- NA
  list(
    data = list(y = y, x = x, z = z),
    truth = list(slope = slope),
    null = list(slope = slope == 0)
  )
}

wald <- function(estimate, se, df) {
  half <- qt(0.975, df) * se
  list(
    estimate = estimate, se = se, lower = estimate - half, upper = estimate + half,
    p_value = 2 * pt(-abs(estimate / se), df)
  )
}

# Ten imputations by mice's default, predictive mean matching, pooled by Rubin's rules.
imputed <- function(data) {
  imputations <- mice::mice(as.data.frame(data), m = 10, printFlag = FALSE)
  pooled <- summary(mice::pool(with(imputations, lm(y ~ x + z))))
  row <- pooled[pooled$term == "x", ]
  list(slope = wald(row$estimate, row$std.error, row$df))
}

complete_cases <- function(data) {
  seen <- !is.na(data$x)
  fit <- lm.fit(cbind(1, data$x, data$z)[seen, ], data$y[seen])
  variance <- sum(fit$residuals^2) / fit$df.residual * chol2inv(fit$qr$qr)[2, 2]
  list(slope = wald(fit$coefficients[[2]], sqrt(variance), fit$df.residual))
}
