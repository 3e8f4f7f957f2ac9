# Roy's four fits by nlme::lme, for each data set of a long table. Prints the CPU seconds for four.
# Arguments: the table (set, subject, method, reading, value), and a file for the log-likelihoods,
# with a row a data set. A fit that fails gives NA.
library(nlme)

arguments <- commandArgs(trailingOnly = TRUE)
table <- read.csv(arguments[1], stringsAsFactors = TRUE)

fit <- function(readings, between, weights) {
  tryCatch(
    as.numeric(logLik(lme(
      value ~ method - 1,
      random = list(subject = between(~ method - 1)),
      weights = weights,
      correlation = corCompSymm(form = ~ 1 | subject / reading),
      data = readings,
      method = "ML"
    ))),
    error = function(condition) NA
  )
}

four_fits <- function(readings) {
  readings <- droplevels(readings)
  unequal <- varIdent(form = ~ 1 | method)
  c(
    fit(readings, pdLogChol, unequal),
    fit(readings, pdCompSymm, unequal),
    fit(readings, pdLogChol, NULL),
    fit(readings, pdCompSymm, NULL)
  )
}

sets <- split(table, table$set)
invisible(four_fits(sets[[1]]))
used <- system.time(maxima <- sapply(sets, four_fits))
write.table(t(maxima), arguments[2], row.names = FALSE, col.names = FALSE, na = "nan")
cat((used[["user.self"]] + used[["sys.self"]]) / length(sets), "\n")
