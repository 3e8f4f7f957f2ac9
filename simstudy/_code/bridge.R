# R's side of a method in R. It answers the requests of r_method.py until the connection closes.
local({
  link <- socketConnection(
    "127.0.0.1", as.integer(commandArgs(TRUE)[1]),
    blocking = TRUE, open = "r+b", timeout = 30 * 24 * 3600
  )
  writeBin(charToRaw(Sys.getenv("SIMSTUDY_KEY")), link)
  methods <- new.env()

  # Doubles, texts and lists, with no attribute but their names. Anything else is dropped.
  plain <- function(x, depth = 0) {
    labels <- if (is.matrix(x) && 1 %in% dim(x)) names(drop(x)) else names(x)
    value <- if (is.numeric(x) || is.logical(x)) {
      as.double(x)
    } else if (is.character(x) || is.factor(x)) {
      enc2utf8(as.vector(as.character(x)))
    } else if (is.list(x) && depth < 3) {
      unname(lapply(unclass(x), plain, depth + 1))
    }
    if (length(value) && length(labels)) names(value) <- enc2utf8(as.character(labels))
    value
  }

  # Runs the first file in an environment of its own, where `source` finds the others.
  load <- function(number, texts, name) {
    home <- new.env(parent = globalenv())
    code <- Map(function(text, file) {
      parse(text = text, srcfile = file, keep.source = FALSE, encoding = "UTF-8")
    }, texts, names(texts))
    home$source <- function(file, ...) {
      if (is.character(file) && file %in% names(code)) eval(code[[file]], home) else base::source(file, ...)
    }
    eval(code[[1]], home)
    method <- get0(name, home, mode = "function", inherits = FALSE)
    if (is.null(method)) {
      return(setdiff(as.character(utils::lsf.str(home)), "source"))
    }
    methods[[as.character(number)]] <- method
    formals <- formals(method)
    required <- vapply(formals, identical, NA, quote(expr = ))
    list(
      formals = as.character(names(formals)),
      required = as.character(names(formals)[required]),
      code = c(R.version.string, deparse(code, control = c("keepInteger", "showAttributes", "niceNames", "hexNumeric")))
    )
  }

  call <- function(number, seed, data, options) {
    method <- methods[[as.character(number)]]
    set.seed(seed)
    do.call("method", c(list(quote(data)), options))
  }

  repeat {
    size <- readBin(link, "integer", size = 4, endian = "little")
    if (!length(size)) break
    request <- unserialize(readBin(link, "raw", size))
    error <- NULL
    warnings <- character()
    value <- withCallingHandlers(
      tryCatch(
        plain(do.call(if (is.null(request$texts)) call else load, request)),
        error = function(e) {
          error <<- plain(conditionMessage(e))
          NULL
        }
      ),
      warning = function(w) {
        warnings <<- c(warnings, conditionMessage(w))
        tryInvokeRestart("muffleWarning")
      }
    )
    reply <- serialize(list(value, error, plain(warnings)), NULL, xdr = FALSE, version = 2)
    writeBin(c(writeBin(length(reply), raw(), size = 4, endian = "little"), reply), link)
  }
})
