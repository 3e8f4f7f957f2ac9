# A SimDesign script as a study: its functions in the roles of a model, a method and a measure.
#
# calls.R runs the script up to its call of runSimulation, which hands over its arguments. Nothing
# here redraws a data set, as SimDesign does after an error.

simdesign_roles <- list()
script <- new.env()
followed <- c(
  "design", "replications", "generate", "analyse", "summarise", "prepare", "fixed_objects",
  "packages", "control"
)

take_script <- function(call, frame) {
  given <- names(call)[-1]
  for (name in intersect(given, followed)) script[[name]] <- get(name, frame)
  script$given <- c(setdiff(given, followed), sprintf("control$%s", names(script$control)))
  for (package in script$packages) library(package, character.only = TRUE)
  script$design <- script$design %else% data.frame(dummy_run = NA)
  oldClass(script$design) <- setdiff(oldClass(script$design), "Design") # whose `[` takes only rows
  script$labels <- lapply(script$design, as_labels)
  is_numbered <- isTRUE(script$control[["include_reps"]] %else% script$control[["include_replication_index"]])

  common <- c("fixed_objects", "packages", "prepare", "control")
  role <- function(action, own, ...) {
    structure(action, code = code_of(c(own, common)), prepare = scenario_of, ...)
  }
  # A function that is `numbered` is also given REPLICATION, which counts from 1.
  numbered <- function(condition, ..., REPLICATION = 0) {
    if (is_numbered) condition$REPLICATION <- as.integer(REPLICATION)
    condition
  }
  simdesign_roles <<- list(
    SimDesign.generate = role(
      function(...) generated(if (is_numbered) numbered(...) else ..1, ..2), "generate",
      on_error = without_data, numbered = is_numbered
    ),
    SimDesign.analyse = role(
      function(dat, ...) analysed(dat, if (is_numbered) numbered(...) else ..1, ..2), "analyse",
      packer = pack_analyses, numbered = is_numbered
    ),
    SimDesign.summarise = role(function(results, ...) summarised(results, numbered(...), ..2), "summarise")
  )
}

# The name may end in the number of the call, as SimDesign.analyse.2 does.
simdesign_role <- function(name) simdesign_roles[[sub("[.][0-9]+$", "", name)]]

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
  code <- do.call(c, lapply(unname(reads$sourced), parse, keep.source = FALSE))
  forget_reads()
  calls <- list(possible = times_called("runSimulation", code), reached = progress$calls)
  if (!length(simdesign_roles)) return(list(values = calls))
  list(values = c(calls, list(
    design = script$labels,
    replications = as.double(script$replications),
    has_summary = is.function(script$summarise),
    # Then rows with the same values need not give the same results.
    tells_rows_apart = is.function(script$prepare) || "ID" %in% words_of(as_text(code)),
    given = as.character(script$given)
  )))
}

# From a scenario's values, the row of the design that has them, and the fixed objects.
scenario_of <- function(values) {
  renamed <- sub("_$", "", names(values)) %in% setdiff(names(script$design), names(values))
  names(values)[renamed] <- sub("_$", "", names(values)[renamed])
  keys <- intersect(names(values), names(script$design))
  matches <- lapply(keys, function(key) script$labels[[key]] == values[[key]])
  row <- which(Reduce(`&`, matches, TRUE))[1]
  has_own_id <- "ID" %in% names(script$design)
  if (!has_own_id && !is.null(values[["ID"]])) row <- as.integer(values[["ID"]])
  if (is.na(row)) stop("no row of the script's design has these values")
  condition <- script$design[row, , drop = FALSE]
  for (key in setdiff(names(values), keys)) condition[[key]] <- values[[key]]
  if (!has_own_id) {
    condition$ID <- row
    condition <- condition[c("ID", setdiff(names(condition), "ID"))]
  }
  fixed_objects <- script$fixed_objects
  if (is.function(script$prepare)) {
    key <- as_text(values[order(names(values), method = "radix")])
    if (is.null(script$prepared[[key]])) {
      of_key <- sum(utf8ToInt(key) * seq_len(nchar(key))^2)
      set.seed((of_key + 1000003 * reads$seed) %% .Machine$integer.max)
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

# With warnings_as_errors the code runs to its end, and its first warning then becomes an error.
judged <- function(expression) {
  if (!isTRUE(script$control[["warnings_as_errors"]])) return(expression)
  first <- NULL
  value <- withCallingHandlers(expression, warning = function(w) {
    first <<- first %else% conditionMessage(w)
    invokeRestart("muffleWarning")
  })
  if (is.null(first)) value else stop("(converted from warning) ", first, call. = FALSE)
}

# Where several functions of a list apply, SimDesign uses the data of the last.
generated <- function(condition, fixed_objects) {
  generate <- script$generate
  by <- function(f) judged(f(condition = condition, fixed_objects = fixed_objects))
  if (is.function(generate)) return(list(data = by(generate)))
  list(data = if (length(generate)) applicable(rev(generate), by, first_only = TRUE)[[1]] else NA)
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

is_one_row <- function(x) is.data.frame(x) && nrow(x) == 1
is_kept_whole <- function(x) is.list(x) && !is_one_row(x)

analysis <- function(dat, condition, fixed_objects) {
  if (inherits(dat, "simstudy_no_data")) stop(unclass(dat), call. = FALSE)
  by <- function(f) judged(f(condition = condition, dat = dat, fixed_objects = fixed_objects))
  if (is.function(script$analyse)) return(by(script$analyse))
  values <- Filter(Negate(is.null), applicable(script$analyse, by))
  if (all(vapply(values, function(x) is.numeric(x) || is_one_row(x), NA))) unlist(values) else values
}

# What the analysis returns, if SimDesign would take it. Only in a plain vector is an NA a failure.
analysed <- function(dat, condition, fixed_objects) {
  value <- analysis(dat, condition, fixed_objects)
  if (is.list(value)) return(value)
  if (!is.numeric(value) && !is.logical(value)) {
    stop("the analysis must return numbers, a data frame or a list, and not ", class(value)[1], call. = FALSE)
  }
  if (anyNA(value)) {
    control <- script$control
    allowed <- isTRUE(control[["allow_na"]]) | (is.nan(value) & isTRUE(control[["allow_nan"]]))
    missing <- toString(names(as_outputs(value))[is.na(value) & !allowed])
    if (nzchar(missing)) stop("the analysis returned NA or NaN for ", missing, call. = FALSE)
  }
  value
}

# Each value goes to Python whole, for the summary, and as its numbers, for the table of replicates.
pack_analyses <- function(values, request) {
  packed <- pack_results(lapply(values, as_outputs), list(for_scores = FALSE))
  packed$bytes <- lapply(values, serialize, NULL, version = 2, refhook = name_if_ours)
  packed
}

# A fitted model holds the analysis's frame, whose unused arguments lead to the frames of this
# bridge. Those are large and differ from run to run, so they are left out.
name_if_ours <- function(reference) {
  while (is.environment(reference) && !nzchar(environmentName(reference))) {
    if (identical(reference, environment(name_if_ours))) return("simstudy")
    reference <- parent.env(reference)
  }
  NULL
}

# The numbers within a value, each with a name. Text and fitted models give none.
as_outputs <- function(value, stem = "V") {
  numbers_in <- function(x) {
    if (is.numeric(x) || is.logical(x)) x
    else if (is.list(x) && (is.data.frame(x) || !is.object(x))) lapply(x, numbers_in)
  }
  numbers <- value
  if (!is.double(value) || !identical(names(attributes(value)), "names")) {
    numbers <- unlist(numbers_in(value))
    numbers <- stats::setNames(as.double(numbers), names(numbers))
  }
  is_named <- !is.null(names(numbers)) && all(nzchar(names(numbers))) && !anyDuplicated(names(numbers))
  if (is_named || !length(numbers)) numbers else with_names(numbers, stem)
}

with_names <- function(values, stem) {
  labels <- names(values) %else% character(length(values))
  usual <- if (stem == "value" && length(values) == 1) stem else paste0(stem, seq_along(values))
  stats::setNames(values, make.unique(ifelse(nzchar(labels), labels, usual)))
}

# One new result of the analysis, which shows the form to give to the outputs of another method.
example_for <- function(results, condition, fixed_objects) {
  fits <- function(example) setequal(names(as_outputs(example)), names(results))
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

# The outputs of a method that the user has added, in the form that the analysis gives its own.
as_returned <- function(results, example) {
  if (is.null(example)) return(results)
  labels <- names(as_outputs(example))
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
    if (!is.numeric(x) && !is.logical(x)) return(x)
    x[] <- as.vector(values[used + seq_along(x)], if (is.logical(x)) "logical" else "double")
    used <<- used + length(x)
    x
  })
}

# The replicates' values as SimDesign gives them to a summary, which goes by the first of them. Lists
# and data frames of several rows stay a list. Anything else is bound into a data frame, or into a
# vector if it is one number without a name.
stacked <- function(values) {
  first <- values[[1]]
  if (is_kept_whole(first)) return(values)
  table <- as.data.frame(do.call(rbind, values))
  rownames(table) <- NULL
  if (ncol(table) == 1 && is.null(names(first))) table[[1]] else table
}

# A summary in which each cell of a matrix is named by its row and column.
with_cells_named <- function(x) {
  if (is.matrix(x) && (!is.null(colnames(x)) || nrow(x) > 1)) {
    rows <- if (nrow(x) > 1) paste0(rownames(x) %else% seq_len(nrow(x)), ".")
    stats::setNames(c(x), paste0(rows, rep(colnames(x) %else% seq_len(ncol(x)), each = nrow(x))))
  } else if (is.list(x) && !is.object(x)) {
    lapply(x, with_cells_named)
  } else {
    x
  }
}

# A function that gives the results of some replicates. `values` are NULL for an added method.
resampler <- function(results, values) {
  is_simple <- !is.data.frame(results) || all(vapply(results, function(x) is.null(dim(x)), NA))
  if (length(values) && (NROW(results) != length(values) || !is_simple)) {
    function(rows) stacked(values[rows])
  } else if (is.data.frame(results)) {
    function(rows) list2DF(lapply(results, `[`, rows))
  } else {
    function(rows) results[rows]
  }
}

# The summary, and then that of each of some bootstrap resamples, as a matrix with a row for each.
# `given` is the replicates' serialised values one after another, or else a data frame of outputs.
summarised <- function(given, condition, fixed_objects, resamples = 200) {
  values <- NULL
  if (is.data.frame(given)) {
    results <- as_returned(given, example_for(given, condition, fixed_objects))
  } else {
    stream <- rawConnection(given$bytes)
    on.exit(close(stream))
    values <- lapply(seq_len(given$count), function(i) unserialize(stream, function(name) emptyenv()))
    results <- stacked(values)
  }
  summary_of <- function(part) {
    summary <- script$summarise(condition = condition, results = part, fixed_objects = fixed_objects)
    as_outputs(with_cells_named(summary), "value")
  }
  reads$has_appended <- FALSE
  whole <- summary_of(results)
  if (!length(whole)) return(NULL)
  count <- if (is.null(values)) NROW(results) else length(values)
  some_of <- resampler(results, values)
  set.seed(1)
  again <- attempts(if (reads$has_appended) 0 else resamples, function(i) {
    unname(summary_of(some_of(as.integer(stats::runif(count) * count) + 1L))[names(whole)])
  })
  if (!reads$has_appended) summary_of(results) # so that a file which it writes has the real results
  rbind(whole, do.call(rbind, again$values), deparse.level = 0)
}
