# Values on their way to and from Python.
#
# A value goes to Python in up to two forms. As bytes it can be handed to another R function
# unchanged. Its *portable* form has only vectors and lists, which from_r.py can read.

estimate_fields <- c(
  "estimate", "se", "lower", "upper", "p_value", "reject", "converged", "failure"
)
meaningful <- c("names", "dim", "dimnames", "levels", "class", "tzone", "units")

as_bytes <- function(x) serialize(x, NULL, xdr = FALSE)

# An argument as Python sent it: bytes, the key of a kept object, or a sample that holds some.
unpacked <- function(x) {
  if (is.raw(x)) {
    unserialize(x, function(name) emptyenv()) # see name_if_ours
  } else if (inherits(x, "simstudy_key")) {
    kept[[x]]
  } else if (inherits(x, "simstudy_parts")) {
    lapply(unclass(x), unpacked)
  } else {
    x
  }
}

portable <- function(x, depth = 0) {
  if (isS4(x) && methods::is(x, "Matrix")) x <- Matrix::as.matrix(x)
  if (inherits(x, "POSIXlt")) x <- as.POSIXct(x)
  if (is.null(x)) {
    NULL
  } else if (is.atomic(x) && !isS4(x) && !is.raw(x) && !is.complex(x)) {
    own <- attributes(x)
    if (!all(names(own) %in% meaningful)) attributes(x) <- own[names(own) %in% meaningful]
    x
  } else if (is.data.frame(x)) {
    labels <- if (.row_names_info(x) > 0) row.names(x)
    structure(lapply(unclass(x), portable, depth + 1), rows = nrow(x), labels = labels)
  } else if (is.list(x) && depth < 20 && is.null(dim(x)) && is_plain_list(x)) {
    lapply(unclass(x), portable, depth + 1)
  } else {
    structure(list(), unreadable = class(x)[1])
  }
}

is_plain_list <- function(x) {
  is_estimate <- length(names(x)) && all(names(x) %in% estimate_fields)
  is_estimate || all(oldClass(x) %in% c("list", "AsIs"))
}

# Both forms. With a key, R also keeps the object itself, as a pointer would not survive as bytes.
both_forms <- function(x, for_python, key = NULL) {
  if (!is.null(key)) kept[[key]] <- x
  list(as_bytes(x), if (for_python) portable(x))
}

pack_samples <- function(values, request) {
  field <- function(name) lapply(values, function(x) if (is.list(x)) x[[name]])
  data <- field("data")
  hidden <- field("hidden")
  last <- NULL
  # Most models say the same of every replicate, which is then sent once.
  rest <- lapply(values, function(x) {
    is_list <- is.list(x) && !is.data.frame(x)
    now <- if (is_list) list(names(x), x[["truth"]], x[["null"]]) else class(x)[1]
    if (!identical(now, last)) portable(last <<- now)
  })
  list(
    data = lapply(data, as_bytes),
    portable = if (request$for_python) lapply(data, portable),
    hidden = if (any(lengths(hidden) > 0)) lapply(hidden, both_forms, request$for_python),
    rest = rest
  )
}

# Results that are all vectors with the same names go as one, which is far quicker to read.
pack_results <- function(values, request) {
  form <- attributes(values[[1]])
  are_alike <- identical(names(form), "names") && all(vapply(values, is.double, NA)) &&
    length(unique(lapply(values, attributes))) == 1
  unclassed <- function(x) portable(if (is.list(x) && !is.data.frame(x)) unclass(x) else x)
  list(
    names = if (are_alike) form$names,
    portable = if (are_alike) unlist(values, use.names = FALSE) else lapply(values, unclassed),
    bytes = if (request$for_scores) lapply(values, as_bytes)
  )
}

pack_entries <- function(values, request) {
  entries <- values[[1]]
  if (!is.list(entries)) return(class(entries)[1])
  keys <- sprintf("%s/%d", request$keys, seq_along(entries))
  # A single number goes in the table of scenarios, even if no Python function takes it.
  is_number <- vapply(as.list(entries), function(x) is.numeric(x) && length(x) == 1, NA)
  Map(both_forms, as.list(entries), request$for_python | is_number, keys)
}

packers <- list(
  model = pack_samples,
  setup = pack_entries,
  `shared step` = function(values, request) {
    Map(both_forms, values, request$for_python, request$keys)
  },
  method = pack_results,
  score = function(values, request) lapply(values, portable),
  measure = function(values, request) lapply(values, portable)
)
