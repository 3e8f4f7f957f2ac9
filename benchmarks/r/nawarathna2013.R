# MA-M by nlme::lme, once for each data set of a long table. Prints the CPU seconds a fit.
# Arguments: the table (set, subject, method, value), and a file for the log-likelihoods.
library(nlme)

arguments <- commandArgs(trailingOnly = TRUE)
table <- read.csv(arguments[1], stringsAsFactors = TRUE)

fit <- function(readings) {
  reference <- readings[readings$method == "reference", ]
  readings$v <- as.vector(tapply(reference$value, reference$subject, mean)[readings$subject])
  # The same model, but lme reaches its maximum several times sooner and more surely.
  readings$v <- readings$v / mean(readings$v)
  lme(
    value ~ method - 1,
    random = ~ method - 1 | subject,
    weights = varComb(varPower(form = ~ v | method), varIdent(form = ~ 1 | method)),
    data = readings,
    method = "ML"
  )
}

sets <- split(table, table$set)
invisible(fit(sets[[1]]))
used <- system.time(fits <- lapply(sets, fit))
writeLines(format(sapply(fits, logLik), digits = 15), arguments[2])
cat((used[["user.self"]] + used[["sys.self"]]) / length(sets), "\n")
