# Seeing which files and packages the user's code reads.
#
# R reads files through connections, so the functions that make those are watched. A package that
# opens a file in compiled code first checks or expands its path, so those functions are watched too.
#
# The files that are sourced while the user's file loads are its code. A worker is sent copies of
# them, and reads those, so that it runs the very text that the plan was made from.

reads <- new.env()
reads$is_loading <- TRUE
reads$is_busy <- FALSE # while the watching itself uses a watched function
reads$sourced <- reads$packages <- character()

# `opened` and `handed` have, by each file's path, the time at which it had last been changed.
forget_reads <- function() {
  reads$opened <- reads$handed <- numeric()
  reads$written <- reads$missed <- reads$listed <- reads$commanded <- character()
}
forget_reads()

# Puts `expression` at the start of a function, as `trace` would, in a tenth of the time.
prefix <- function(name, home, expression) {
  changed <- get(name, home)
  body(changed) <- base::call("{", expression, body(changed))
  unlockBinding(name, home)
  assign(name, changed, home)
  lockBinding(name, home)
}

watch_reads <- function(copies, beside, working) {
  reads$copies <- unlist(copies)
  reads$beside <- beside
  reads$working <- working
  for (name in c("file", "gzfile", "bzfile", "xzfile")) {
    prefix(name, baseenv(), bquote(description <- .(opening)(description, open)))
  }
  prefix("file.exists", baseenv(), bquote(.(checking)(c(...))))
  prefix("file.info", baseenv(), bquote(.(checking)(c(...))))
  prefix("path.expand", baseenv(), bquote(.(checking)(path)))
  prefix("list.files", baseenv(), bquote(.(listing)(file.path(path, if (recursive) "**" else "*"))))
  prefix("system", baseenv(), bquote(.(commanding)(command)))
  prefix("system2", baseenv(), bquote(.(commanding)(c(command, args, stdin))))
  prefix("pipe", baseenv(), bquote(.(commanding)(description)))
  prefix("Sys.glob", baseenv(), bquote(.(listing)(paths)))
}

whole_path <- function(path) {
  path <- path.expand(path)
  if (!grepl("^(/|\\\\|[A-Za-z]:)", path)) path <- file.path(getwd(), path)
  normalizePath(path, "/", mustWork = FALSE)
}

belongs_to_r <- function(paths) {
  homes <- c(R.home(), .libPaths(), tempdir())
  if (!identical(homes, reads$homes)) {
    reads$homes <- homes
    reads$starts <- unique(paste0(c(homes, normalizePath(homes, "/")), "/"))
  }
  vapply(paths, function(path) any(startsWith(path, reads$starts)), NA, USE.NAMES = FALSE)
}

# Evaluates `expression` without watching the files that it looks at.
unwatched <- function(expression) {
  was_busy <- reads$is_busy
  reads$is_busy <- TRUE
  on.exit(reads$is_busy <- was_busy)
  expression
}

# The names of the functions that are running.
running <- function() {
  vapply(sys.calls(), function(call) toString(all.names(call[[1]], max.names = 3)), "")
}

# Notes a file as read, if that is certain or a function for reading has it, and else as handed on.
note_file <- function(path, is_read = FALSE, as = path) {
  if (as %in% names(reads$opened) || !is_read && as %in% names(reads$handed)) return()
  calls <- if (!is_read) running()
  is_read <- is_read || any(grepl("read|scan|load", calls)) && !any(grepl("write|save", calls))
  changed_at <- as.numeric(file.info(path, extra_cols = FALSE)[[if (is_windows) "mtime" else "ctime"]])
  reads[[if (is_read) "opened" else "handed"]][as] <- if (is.na(changed_at)) 0 else changed_at
}
is_windows <- .Platform$OS.type == "windows"

# Notes the paths that some code checks or expands. The user's own check matters if it is in vain.
checking <- function(paths) {
  if (reads$is_busy || !is.character(paths)) return()
  is_users <- identical(topenv(parent.frame(2)), globalenv())
  unwatched({
    paths <- paths[!is.na(paths) & nchar(paths, "bytes") %in% 1:1000 & !grepl("\n", paths, useBytes = TRUE)]
    paths <- paths[!belongs_to_r(paths) & !dir.exists(paths)]
    if (length(paths) && !any(c("loadNamespace", "library") %in% running())) {
      for (path in Filter(Negate(belongs_to_r), vapply(paths, whole_path, "", USE.NAMES = FALSE))) {
        if (!is_users) note_file(path) else if (!file.exists(path)) reads$missed <- union(reads$missed, path)
      }
    }
  })
}

# Notes a file, and returns the path at which to open it.
opening <- function(description, open) {
  was_busy <- reads$is_busy
  reads$is_busy <- TRUE
  on.exit(reads$is_busy <- was_busy)
  is_file <- is.character(description) && length(description) == 1 && !is.na(description) &&
    !grepl("^(stdin|clipboard.*|[a-z]+://.*|)$", description)
  path <- if (is_file) whole_path(description)
  if (!is_file || belongs_to_r(path)) return(description)
  if (grepl("^[wa]", open[1])) {
    reads$written <- union(reads$written, path)
    if (startsWith(open[1], "a")) reads$has_appended <- TRUE
    return(description)
  }
  callers <- lapply(utils::tail(seq_len(sys.nframe()), 5), sys.function)
  is_code <- any(vapply(callers, function(f) identical(f, source) || identical(f, sys.source), NA))
  # A file that the study's folder lacks is sought beside the R file, or where the command was given.
  elsewhere <- file.path(c(if (is_code) reads$beside, reads$working), description)
  elsewhere <- elsewhere[c(which(file.exists(elsewhere)), 1)[1]]
  is_reading <- is_code || startsWith(open[1], "r")
  is_elsewhere <- is_reading && !file.exists(path) && file.exists(elsewhere)
  if (is_elsewhere) path <- whole_path(elsewhere)
  if (is_code && reads$is_loading) {
    if (path %in% names(reads$copies)) description <- reads$copies[[path]] else if (is_elsewhere) description <- path
    reads$sourced[path] <- whole_path(description)
    return(description)
  }
  note_file(path, is_reading, as = if (is_elsewhere && !is_code) description else path)
  if (is_elsewhere) path else description
}

listing <- function(patterns) {
  if (identical(topenv(parent.frame(2)), globalenv())) { # which is so for the user's own code
    patterns <- unwatched(vapply(patterns, whole_path, "", USE.NAMES = FALSE))
    reads$listed <- union(reads$listed, patterns[!unwatched(belongs_to_r(patterns))])
  }
}

# Notes the words of another program's command, any of which may name a file.
commanding <- function(command) {
  if (reads$is_busy || any(c("loadNamespace", "library") %in% running())) return()
  quoted <- unlist(regmatches(command, gregexpr("'[^']*'|\"[^\"]*\"", command)))
  words <- c(substr(quoted, 2, nchar(quoted) - 1), unlist(strsplit(command, "[[:space:]'\"<>|;&=()]+")))
  words <- words[nzchar(words) & nchar(words, "bytes") <= 1000]
  unwatched({
    is_file <- file.exists(words)
    words[is_file] <- vapply(words[is_file], whole_path, "")
    reads$commanded <- union(reads$commanded, words[!belongs_to_r(words)])
  })
}

finish_loading <- function() {
  reads$is_loading <- FALSE
  as.character(names(reads$sourced))
}

# What has been read since this was last asked, or NULL if nothing has.
new_reads <- function() {
  loaded <- loadedNamespaces()
  is_same <- length(loaded) == length(reads$packages) && all(loaded %in% reads$packages)
  files <- mget(c("opened", "handed", "written", "missed", "listed", "commanded"), reads)
  if (is_same && !any(lengths(files))) return(NULL)
  new <- setdiff(loaded, c(reads$packages, "base"))
  reads$packages <- loaded
  homes <- vapply(new, getNamespaceInfo, "", "path")
  forget_reads()
  c(files, packages = list(as.list(homes)), version = paste(R.version$major, R.version$minor, sep = "."))
}
