# R's side of a session. It answers the requests of session.py until the connection closes.
#
# The global environment belongs to the user's file. All of this lives in an environment of its own,
# below base R's, so that neither can hide or remove the other's names.
local(envir = new.env(parent = baseenv()), {
  for (part in c("values.R", "reads.R", "code.R", "calls.R", "simdesign.R")) {
    sys.source(file.path(Sys.getenv("SIMSTUDY_BRIDGE"), part), environment())
  }
  port <- as.integer(Sys.getenv("SIMSTUDY_PORT"))
  key <- Sys.getenv("SIMSTUDY_KEY")
  link <- NULL
  kept <- new.env() # the objects that Python refers to by a key

  # Opens the connection, at the start and again after a closeAllConnections() of the user's.
  connect <- function() {
    number <- as.integer(link)
    is_open <- length(number) && number %in% getAllConnections() &&
      identical(attr(getConnection(number), "conn_id"), attr(link, "conn_id"))
    if (!is_open) {
      link <<- socketConnection("127.0.0.1", port, blocking = TRUE, open = "r+b", timeout = 2592000)
      writeBin(charToRaw(key), link)
    }
  }

  find <- function(name) {
    found <- simdesign_role(name)
    if (is.null(found)) get0(name, globalenv(), mode = "function", inherits = FALSE) else found
  }

  # Evaluates `action(i)` for each i, with its errors, warnings and messages beside the values.
  # The handlers are set up once for all, as that takes longer than a quick replicate.
  attempts <- function(count, action) {
    values <- vector("list", count)
    notes <- list()
    i <- 0
    stack <- NULL
    note <- function(kind, condition, calls = "") {
      text <- paste(conditionMessage(condition), collapse = " ")
      notes[[length(notes) + 1]] <<- c(i, kind, text, calls)
    }
    while (i < count) {
      tryCatch(
        withCallingHandlers(
          while (i < count) {
            i <- i + 1
            values[i] <- list(action(i))
          },
          warning = function(w) {
            if (getOption("warn") < 2) { # or else R turns it into an error
              if (getOption("warn") >= 0) note("warning", w)
              tryInvokeRestart("muffleWarning")
            }
          },
          error = function(e) stack <<- sys.calls(),
          message = function(m) {
            if (!inherits(m, "packageStartupMessage")) note("message", m)
            tryInvokeRestart("muffleMessage")
          }
        ),
        error = function(e) note("error", e, users_calls(stack))
      )
    }
    list(values = values, notes = notes)
  }

  # The calls that led to an error, one on each line, from the user's function onwards.
  users_calls <- function(stack) {
    lines <- vapply(utils::tail(stack, 40), function(call) deparse(call, nlines = 1), "")
    first <- match("eval(bound$call, frame)", lines, nomatch = length(lines)) + 2
    last <- max(which(!grepl("^(h\\(|\\(function|\\.handleSimpleError)", lines)), 0)
    paste(lines[seq_along(lines) >= first & seq_along(lines) <= last], collapse = "\n")
  }

  run_file <- function(file, call) {
    text <- if (file %in% names(reads$copies)) reads$copies[[file]] else file
    code <- unwatched(tryCatch(parse(text, keep.source = FALSE), error = function(e) NULL))
    if (!is_simdesign_script(code) && call == 1) return(source(file)) # which also explains an error
    reads$sourced[file] <- text
    progress$file <- file
    forget_reads()
    run_script(code, call)
  }

  load <- function(request) {
    watch_reads(request$copies, dirname(request$file), request$working)
    await_simdesign()
    found <- attempts(1, function(i) {
      set.seed(reads$seed <- request$seed) # so that a draw at the top is the same in every process
      withRestarts(run_file(request$file, request$call), simstudy_stop = function() NULL)
      NULL
    })
    found$values <- list(libraries = .libPaths(), sourced = finish_loading())
    found
  }

  describe <- function(request) {
    found <- find(request$name)
    if (is.null(found)) {
      return(list(values = list(functions = as.character(utils::lsf.str(globalenv())))))
    }
    about <- list(formals = described_formals(found), is_numbered = isTRUE(attr(found, "numbered")))
    list(values = c(about, code_under(request$name, found, request$texts)))
  }

  # The call of a function with these options, and the environment in which to evaluate it.
  prepared <- function(request) {
    found <- find(request$name)
    home <- list2env(stats::setNames(list(found), request$name), parent = globalenv())
    options <- lapply(request$options, unpacked)
    if (is.function(attr(found, "prepare"))) options <- attr(found, "prepare")(options)
    keys <- c(names(options), request$steps)
    call <- exact_call(request$name, found, as.character(request$first), keys)
    home <- list2env(options, parent = home)
    list(call = call, home = home, on_error = attr(found, "on_error"), packer = attr(found, "packer"))
  }

  # R would match `n =` to a parameter `nboot`, unless that has been matched by its whole name.
  exact_call <- function(name, found, first, keys) {
    keys <- as.character(keys)
    arguments <- stats::setNames(lapply(c(first, keys), as.name), c(character(length(first)), keys))
    formal <- as.character(names(formals(found)))
    exposed <- setdiff(formal[cumsum(formal == "...") == 0], keys)
    if (any(outer(exposed, setdiff(keys, formal), startsWith))) {
      names(arguments)[seq_along(first)] <- ifelse(first %in% formal, first, "")
      for (each in setdiff(exposed, first)) arguments[each] <- alist(left_out = )
    }
    as.call(c(as.name(name), arguments))
  }

  # Undoes a call's changes to R's settings, so that no answer depends on the calls before it.
  restore <- function(settings) {
    before <- settings$options
    now <- as.list(.Options)
    if (!identical(now, before)) {
      options(before[!mapply(identical, before, now[names(before)])])
    }
    if (!identical(RNGkind(), settings$generator)) do.call(RNGkind, as.list(settings$generator))
  }

  call <- function(request) {
    if (!is.null(request$name)) {
      made <- attempts(1, function(i) prepared(request))
      if (is.null(made$values[[1]])) return(list(values = NULL, notes = made$notes))
      kept[[request$key]] <- made$values[[1]]
    }
    bound <- kept[[request$key]]
    arguments <- request$arguments
    seeds <- request$seeds
    # A set-up and a SimDesign script may mean their settings to last.
    restores <- request$role != "setup" && !length(simdesign_roles)
    settings <- if (restores) list(options = as.list(.Options), generator = RNGkind())
    found <- attempts(length(seeds), function(i) {
      frame <- new.env(FALSE, bound$home)
      for (name in names(arguments)) frame[[name]] <- unpacked(arguments[[name]][[i]])
      if (restores) on.exit(restore(settings))
      set.seed(seeds[i])
      eval(bound$call, frame)
    })
    if (!is.null(bound$on_error)) found <- bound$on_error(found)
    found$values <- (bound$packer %else% packers[[request$role]])(found$values, request)
    found
  }

  actions <- list(load = load, describe = describe, call = call, simdesign = describe_simdesign)
  connect()
  repeat {
    size <- readBin(link, "double", endian = "little")
    if (!length(size)) break
    request <- unserialize(readBin(link, "raw", size))
    if (length(request$forget)) suppressWarnings(rm(list = request$forget, envir = kept))
    reply <- tryCatch(
      actions[[request$action]](request),
      error = function(e) list(notes = list(c(1, "error", conditionMessage(e))))
    )
    reply <- serialize(list(reply$values, reply$notes, new_reads()), NULL, xdr = FALSE, version = 2)
    connect()
    writeBin(c(writeBin(as.double(length(reply)), raw(), endian = "little"), reply), link)
  }
})
