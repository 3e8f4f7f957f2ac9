# A SimDesign script as a study: its functions in the roles of a model, a method and a measure.
#
# The script is sourced as any file is, but its call of runSimulation only hands over its arguments,
# and ends the script. Nothing here redraws a data set, as SimDesign does after an error.

simdesign_roles <- list()
script <- new.env()
followed <- c(
  "design", "replications", "generate", "analyse", "summarise", "prepare", "fixed_objects",
  "packages", "control"
)
followed_controls <- c("allow_na", "allow_nan", "warnings_as_errors")

await_simdesign <- function() {
  replace <- function(...) {
    handing_over <- bquote(.(take_script)(match.call(), environment()))
    prefix("runSimulation", asNamespace("SimDesign"), handing_over)
  }
  if (isNamespaceLoaded("SimDesign")) replace()
  else setHook(packageEvent("SimDesign", "onLoad"), replace)
}

take_script <- function(call, frame) {
  given <- names(call)[-1]
  for (name in intersect(given, followed)) script[[name]] <- get(name, frame)
  script$not_followed <- c(
    setdiff(given, followed),
    sprintf("control$%s", setdiff(names(script$control), followed_controls))
  )
  for (package in script$packages) library(package, character.only = TRUE)
  script$design <- script$design %else% data.frame(dummy_run = NA)
  oldClass(script$design) <- setdiff(oldClass(script$design), "Design") # whose `[` takes only rows
  script$labels <- lapply(script$design, as_labels)

  common <- c("fixed_objects", "packages", "prepare", "control")
  role <- function(action, own, ...) {
    structure(action, code = code_of(c(own, common)), prepare = scenario_of, ...)
  }
  simdesign_roles <<- list(
    SimDesign.generate = role(
      function(...) generated(..1, ..2), "generate", on_error = without_data
    ),
    SimDesign.analyse = role(function(dat, ...) analysed(dat, ..1, ..2), "analyse"),
    SimDesign.summarise = role(function(results, ...) summarised(results, ..1, ..2), "summarise")
  )
  invokeRestart("simstudy_stop")
}

`%else%` <- function(value, otherwise) if (is.null(value)) otherwise else value

code_of <- function(names) {
  names <- intersect(names, ls(script))
  texts <- vapply(mget(names, script), as_text, "")
  stats::setNames(texts, sprintf("the argument %s of runSimulation", names))
}

# A column of the design as the values of a grid key: numbers, true or false, or else text.
as_labels <- function(column) {
  if (is.list(column)) {
    vapply(column, function(x) paste(trimws(deparse(x, control = "digits17")), collapse = " "), "")
  } else if ((is.numeric(column) || is.logical(column)) && !anyNA(column)) {
    as.vector(column)
  } else {
    ifelse(is.na(column), "NA", as.character(column))
  }
}

describe_simdesign <- function(request) {
  if (!length(simdesign_roles)) return(list(values = NULL))
  list(values = list(
    design = script$labels,
    replications = as.double(script$replications),
    has_summary = is.function(script$summarise),
    not_followed = as.character(script$not_followed)
  ))
}

# From a scenario's values, the row of the design that has them, and the fixed objects.
scenario_of <- function(values) {
  renamed <- sub("_$", "", names(values)) %in% setdiff(names(script$design), names(values))
  names(values)[renamed] <- sub("_$", "", names(values)[renamed])
  keys <- intersect(names(values), names(script$design))
  matches <- lapply(keys, function(key) script$labels[[key]] == values[[key]])
  row <- which(Reduce(`&`, matches, TRUE))[1]
  if (is.na(row)) stop("no row of the script's design has these values")
  condition <- script$design[row, , drop = FALSE]
  for (key in setdiff(names(values), keys)) condition[[key]] <- values[[key]]
  condition$ID <- row
  condition <- condition[c("ID", setdiff(names(condition), "ID"))]
  fixed_objects <- script$fixed_objects
  if (is.function(script$prepare)) {
    key <- as_text(values[order(names(values))])
    if (is.null(script$prepared[[key]])) {
      set.seed(sum(utf8ToInt(key) * seq_len(nchar(key))^2) %% .Machine$integer.max)
      made <- script$prepare(condition = condition, fixed_objects = fixed_objects)
      script$prepared[key] <- list(list(made))
    }
    fixed_objects <- script$prepared[[key]][[1]]
  }
  list(condition = condition, fixed_objects = fixed_objects)
}

# The values of those functions of a list that GenerateIf or AnalyseIf does not turn away.
applicable <- function(functions, action, first_only = FALSE) {
  found <- list()
  for (i in seq_along(functions)) {
    value <- tryCatch(list(action(functions[[i]])), error = function(e) {
      if (!grepl("IF RAISED ERROR", conditionMessage(e), fixed = TRUE)) stop(e)
    })
    if (!is.null(value)) found[names(functions)[i] %else% i] <- value
    if (first_only && length(found)) break
  }
  if (!length(found)) stop("none of the script's functions applies to this condition")
  found
}

# Where several functions of a list apply, SimDesign uses the data of the last.
generated <- function(condition, fixed_objects) {
  generate <- script$generate
  by <- function(f) f(condition = condition, fixed_objects = fixed_objects)
  if (is.function(generate)) return(list(data = by(generate)))
  list(data = if (length(generate)) applicable(rev(generate), by, first_only = TRUE)[[1]])
}

# An error in `generate` fails that replicate for every method, where a model's would stop the run.
without_data <- function(found) {
  are_errors <- vapply(found$notes, function(note) note[2] == "error", NA)
  for (note in found$notes[are_errors]) {
    cause <- structure(paste("in generate:", note[3]), class = "simstudy_no_data")
    found$values[[as.integer(note[1])]] <- list(data = cause)
  }
  found$notes <- found$notes[!are_errors]
  found
}

is_kept_whole <- function(x) is.list(x) && !(is.data.frame(x) && nrow(x) == 1)

analysis <- function(dat, condition, fixed_objects) {
  if (inherits(dat, "simstudy_no_data")) stop(unclass(dat), call. = FALSE)
  if (isTRUE(script$control$warnings_as_errors)) {
    before <- options(warn = 2)
    on.exit(options(before))
  }
  by <- function(f) f(condition = condition, dat = dat, fixed_objects = fixed_objects)
  if (is.function(script$analyse)) return(by(script$analyse))
  found <- applicable(script$analyse, by)
  if (any(vapply(found, is_kept_whole, NA))) found else unlist(found)
}

# What the analysis returns, as one named number for each output.
analysed <- function(dat, condition, fixed_objects) {
  found <- analysis(dat, condition, fixed_objects)
  values <- if (is.double(found) && is.null(dim(found))) found else as_outputs(found)
  if (is.null(names(values)) || anyDuplicated(names(values))) values <- with_names(values, "V")
  if (anyNA(values)) {
    control <- script$control
    allowed <- isTRUE(control[["allow_na"]]) | (is.nan(values) & isTRUE(control[["allow_nan"]]))
    missing <- toString(names(values)[is.na(values) & !allowed])
    if (nzchar(missing)) stop("the analysis returned NA or NaN for ", missing, call. = FALSE)
  }
  values
}

as_outputs <- function(found) {
  has_text <- any(rapply(list(found), function(x) is.character(x) || is.factor(x)))
  values <- unlist(found)
  if (has_text || !(is.numeric(values) || is.logical(values))) {
    stop("simstudy stores only numbers, TRUE and FALSE, and more was returned", call. = FALSE)
  }
  stats::setNames(as.double(values), names(values))
}

with_names <- function(values, stem) {
  labels <- names(values) %else% character(length(values))
  usual <- if (stem == "value" && length(values) == 1) stem else paste0(stem, seq_along(values))
  stats::setNames(values, make.unique(ifelse(nzchar(labels), labels, usual)))
}

# One new result of the analysis, which shows the form that the stored outputs had.
example_for <- function(results, condition, fixed_objects) {
  fits <- function(example) setequal(names(with_names(as_outputs(example), "V")), names(results))
  if (is.null(script$example) || !fits(script$example)) {
    for (attempt in 1:20) {
      script$example <- attempts(1, function(i) {
        analysis(generated(condition, fixed_objects)$data, condition, fixed_objects)
      })$values[[1]]
      if (!is.null(script$example)) break
    }
  }
  script$example
}

# The stored outputs in the form that SimDesign gives a summary: a list for lists and for data
# frames of several rows, a vector for one number without a name, and otherwise a data frame.
as_returned <- function(results, example) {
  if (is.null(example)) return(results)
  labels <- names(with_names(as_outputs(example), "V"))
  is_list <- is_kept_whole(example)
  is_lone <- !is.list(example) && length(example) == 1 && is.null(names(example))
  if ((is_list || is_lone) && !all(labels %in% names(results))) {
    stop("it needs outputs called ", toString(labels), call. = FALSE)
  }
  if (is_list) {
    table <- as.matrix(results[labels])
    return(lapply(seq_len(nrow(table)), function(row) filled(example, table[row, ])))
  }
  flags <- if (is.data.frame(example)) vapply(example, is.logical, NA) else is.logical(example)
  for (name in intersect(labels[flags], names(results))) results[[name]] <- results[[name]] == 1
  if (is_lone) return(results[[labels]])
  results[c(intersect(labels, names(results)), setdiff(names(results), labels))]
}

filled <- function(example, values) {
  used <- 0
  rapply(example, how = "replace", f = function(x) {
    x[] <- as.vector(values[used + seq_along(x)], if (is.logical(x)) "logical" else "double")
    used <<- used + length(x)
    x
  })
}

# The summary, and then that of each of some bootstrap resamples, as a matrix with a row for each.
summarised <- function(results, condition, fixed_objects, resamples = 200) {
  results <- as_returned(results, example_for(results, condition, fixed_objects))
  summary_of <- function(part) {
    found <- script$summarise(condition = condition, results = part, fixed_objects = fixed_objects)
    with_names(as_outputs(found), "value")
  }
  whole <- summary_of(results)
  count <- NROW(results)
  set.seed(1)
  again <- attempts(resamples, function(i) {
    rows <- as.integer(stats::runif(count) * count) + 1L
    part <- if (is.data.frame(results)) list2DF(lapply(results, `[`, rows)) else results[rows]
    unname(summary_of(part)[names(whole)])
  })
  rbind(whole, do.call(rbind, again$values), deparse.level = 0)
}
