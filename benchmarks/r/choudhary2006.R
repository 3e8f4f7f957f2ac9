# CPU seconds for one nlme fit of a model of Choudhary & Ng (2006), with no band statistic.
# Usage: Rscript choudhary2006.R MODEL, where MODEL is 1, 2 or 3 (Table 1's cases) or spline.
library(nlme)
model <- commandArgs(trailingOnly = TRUE)[1]
set.seed(2006)

x <- seq(0.1, 0.99, length.out = if (model == "spline") 100 else 30)
bends <- pmax(outer(x, quantile(x, (2:26) / 27), "-"), 0)^2
draw <- function() {
  y <- switch(model,
    "1" = rnorm(30, x, x^0.75),
    "2" = rnorm(30, x),
    "3" = rnorm(30, 0, x^0.75),
    spline = rnorm(100, x + x^2 + bends %*% rnorm(25, 0, 2))
  )
  data <- data.frame(x = x, y = y, all = factor(1))
  if (model == "spline") data$bends <- bends
  data
}
refit <- function(data) {
  switch(model,
    "1" = gls(y ~ x, data, weights = varPower(form = ~x), method = "ML"),
    "2" = gls(y ~ x, data, method = "ML"),
    "3" = gls(y ~ 1, data, weights = varPower(form = ~x), method = "ML"),
    spline = lme(y ~ x + I(x^2), data, list(all = pdIdent(~ bends - 1)), method = "ML")
  )
}

data_sets <- replicate(if (model == "spline") 100 else 400, draw(), simplify = FALSE)
invisible(refit(data_sets[[1]]))
used <- system.time(for (data in data_sets) try(refit(data), silent = TRUE))
cat((used[["user.self"]] + used[["sys.self"]]) / length(data_sets), "\n")
