# The code under one of the user's functions, from which its fingerprint is made.
#
# A study often has its model and all its methods in one file, and an edit to one should not outdate
# the others. So a plain definition counts only for the functions that can reach it by name. All
# other statements count for every function, except those that only print or set up plots.

pure_calls <- c(
  "c", "list", "(", ":", "+", "-", "*", "/", "^", "seq", "rep", "data.frame", "expand.grid",
  "createDesign"
)
reaching_any_name <- c(
  "get", "get0", "mget", "dynGet", "exists", "match.fun", "getFunction", "parse", "str2lang",
  "str2expression", "as.name", "as.symbol", "call", "ls", "globalenv", ".GlobalEnv", "source"
)
reporting <- c("print", "cat", "flush.console", "log_debug", "log_info", "flog.debug", "flog.info")
for_display <- c("plot", "print", "lines", "points", "autoplot", "par", "palette", "theme_set")
# The functions that may be called in a `print` without making it matter, as they change nothing.
harmless_calls <- c(
  pure_calls, reporting, "{", "if", "$", "[", "[[", "!", "==", "<", ">", "%%", "paste", "paste0",
  "sprintf", "format", "round", "length", "nrow", "dim", "head", "summary", "mean", "sd", "sum",
  "min", "max", "coef", "Sys.time"
)
clocks <- c("Sys.time", "proc.time", "system.time", "toc")

as_text <- function(x) {
  exactly <- c("keepInteger", "showAttributes", "niceNames", "hexNumeric")
  paste(deparse(x, control = exactly), collapse = "\n")
}

# Every name and every word of a text in some code, since a formula may be written as text.
words_of <- function(text) {
  unique(c(strsplit(text, "[^[:alnum:]._]+")[[1]], if (grepl("<<-", text)) "<<-"))
}

called_in <- function(x) {
  if (!is.call(x)) return(character())
  within <- unlist(lapply(as.list(x)[-1], called_in), use.names = FALSE)
  c(if (is.name(x[[1]])) as.character(x[[1]]) else "", within)
}

only_calls <- function(x, names) {
  if (!is.call(x) || "file" %in% names(x)) return(FALSE)
  name <- sub(".*::", "", as_text(x[[1]]))
  if (name == "{") return(all(vapply(as.list(x)[-1], only_calls, NA, names)))
  if (name == "if") {
    return(all(called_in(x[[2]]) %in% harmless_calls, vapply(as.list(x)[-(1:2)], only_calls, NA, names)))
  }
  within <- called_in(x)[-1]
  name %in% names && all(within %in% harmless_calls | startsWith(within, "theme"))
}

# Some code without the statements that only print or log, and without needless braces.
without_reporting <- function(x) {
  parts <- as.list(x)
  for (i in seq_along(parts)) if (is.call(parts[[i]])) parts[i] <- list(without_reporting(parts[[i]]))
  if (identical(parts[[1]], as.name("{"))) {
    is_last <- seq_along(parts) == length(parts) # whose value is that of the whole
    parts <- parts[is_last | !vapply(parts, only_calls, NA, reporting)]
    if (length(parts) == 2) return(parts[[2]])
  }
  as.call(parts)
}

# R finds an S3 method such as `vcov.mine` by a name that it puts together, often within a package.
# So it counts if its generic exists or its class is named, unless it only displays something.
may_be_dispatched <- function(name, words) {
  points <- gregexpr(".", name, fixed = TRUE)[[1]]
  if (is.na(name) || points[1] < 0) return(FALSE)
  generics <- substring(name, 1, points - 1)
  is_known <- vapply(generics, function(each) nzchar(each) && exists(each, parent.env(globalenv())), NA)
  is_possible <- (is_known | substring(name, points + 1) %in% words) & !generics %in% for_display
  any(is_possible | generics %in% words)
}

# The name that a statement defines, if that is all that it does.
defined_by <- function(x) {
  assigns <- is.call(x) && length(x) == 3 && as_text(x[[1]]) %in% c("<-", "=")
  if (!assigns || !is.name(x[[2]])) return(NA)
  calls <- called_in(x[[3]])
  is_plain <- identical(calls[1], "function") || all(calls %in% pure_calls)
  name <- as.character(x[[2]])
  if (is_plain && grepl("^[[:alnum:]._]+$", name)) name else NA
}

# Every statement that was run, with its text, its words, what it defines, and a label for the user.
statements <- function() {
  if (!is.null(reads$statements)) return(reads$statements)
  files <- c(if (file.exists(".Rprofile")) c(.Rprofile = ".Rprofile"), reads$sourced)
  found <- list()
  for (path in names(files)[file.exists(files)]) {
    is_script <- identical(path, progress$file) # of which only some statements were run
    for (x in if (is_script) progress$run else as.list(parse(files[[path]], keep.source = FALSE))) {
      if (only_calls(x, c(reporting, for_display))) next
      text <- as_text(if (is.call(x)) without_reporting(x) else x)
      name <- defined_by(x)
      if (!is_script && is.na(name) && length(simdesign_roles) && "runSimulation" %in% words_of(text)) break
      is_function <- !is.na(name) && identical(called_in(x[[3]])[1], "function")
      kind <- if (is_function) "the function" else "the value of"
      what <- if (is.na(name)) "the code at the top level of" else paste(kind, name, "in")
      label <- paste(what, basename(path))
      found[[length(found) + 1]] <- list(text = text, name = name, is_function = is_function, label = label)
    }
  }
  forget_reads() # as the code is no input
  reads$statements <- lapply(found, function(each) c(each, list(words = words_of(each$text))))
}

# `given` are the texts among the study's values, which may name a helper or hold a formula.
code_under <- function(name, found, given) {
  all <- statements()
  own <- if (is.null(simdesign_role(name))) character() else attr(found, "code")
  words <- c(name, unlist(lapply(c(own, given), words_of)))
  reached <- vapply(all, function(each) is.na(each$name), NA)
  in_functions <- function() {
    unlist(lapply(all[reached], function(each) if (!is.na(each$name)) each$words))
  }
  repeat {
    words <- unique(c(words, unlist(lapply(all[reached], function(each) each$words))))
    is_reached <- function(each) each$name %in% words || each$is_function && may_be_dispatched(each$name, words)
    more <- !reached & vapply(all, is_reached, NA)
    if (!any(more)) break
    reached <- reached | more
  }
  texts <- c(own, vapply(all[reached], function(each) each$text, ""))
  # A file may source others and clear its workspace as it loads, which reaches for no name.
  looks_up <- any(reaching_any_name %in% c(in_functions(), unlist(lapply(own, words_of)))) ||
    any(setdiff(reaching_any_name, c("source", "ls")) %in% words) || calls_by_text(texts)
  if (looks_up) reached[] <- TRUE
  labels <- vapply(all[reached], function(each) each$label, "")
  list(
    labels = c(as.character(names(own)), labels),
    texts = unname(c(own, vapply(all[reached], function(each) each$text, ""))),
    reads_clock = any(clocks %in% words)
  )
}

# Whether `do.call` is given anything but a function's own name.
calls_by_text <- function(texts) {
  given <- unlist(regmatches(texts, gregexpr("(?<=do\\.call\\()[^,]*", texts, perl = TRUE)))
  is_function <- function(name) grepl('^"|::', name) || exists(name, globalenv(), mode = "function")
  !all(vapply(given[nzchar(given)], is_function, NA))
}

# Each parameter with its default: a plain value, NA where there is none, or else its text in a list.
described_formals <- function(found) {
  lapply(as.list(formals(found)), function(default) {
    if (identical(default, quote(expr = ))) return(NA)
    is_plain <- is.null(default) || (is.atomic(default) && length(default) == 1 && !is.na(default))
    if (is_plain) default else list(as_text(default))
  })
}
