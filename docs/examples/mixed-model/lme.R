# Roy's (2009) model by nlme: an unstructured covariance between subjects, and another within them.
lme_fit <- function(data, confidence_level) {
  data <- na.omit(data)
  data$method <- factor(data$method, c("reference", "test"))
  data$position <- as.integer(data$method)
  fit <- nlme::lme(
    value ~ method, data,
    random = list(subject = nlme::pdSymm(~ method - 1)),
    weights = nlme::varIdent(form = ~ 1 | method),
    correlation = nlme::corSymm(form = ~ position | subject / reading),
    method = "ML"
  )
  estimate <- nlme::fixef(fit)[[2]]
  se <- sqrt(vcov(fit)[2, 2])
  df <- length(unique(data$subject)) - 1
  half <- qt((1 + confidence_level) / 2, df) * se
  list(bias = list(
    estimate = estimate, se = se, lower = estimate - half, upper = estimate + half,
    p_value = 2 * pt(-abs(estimate / se), df)
  ))
}
