# Seeing which files and packages the user's code reads.
#
# R reads files through connections, so the functions that make those are watched. The files that
# are sourced while the user's file loads are its code. A worker is sent copies of them, and reads
# those, so that it runs the very text that the plan was made from.

reads <- new.env()
reads$is_loading <- TRUE
reads$sourced <- reads$packages <- reads$opened <- reads$written <- reads$listed <- character()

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
  prefix("list.files", baseenv(), bquote(.(listing)(file.path(path, if (recursive) "**" else "*"))))
  prefix("Sys.glob", baseenv(), bquote(.(listing)(paths)))
}

whole_path <- function(path) {
  path <- path.expand(path)
  if (!grepl("^(/|\\\\|[A-Za-z]:)", path)) path <- file.path(getwd(), path)
  normalizePath(path, "/", mustWork = FALSE)
}

belongs_to_r <- function(path) {
  any(startsWith(path, paste0(normalizePath(c(R.home(), .libPaths(), tempdir()), "/"), "/")))
}

# Notes a file, and returns the path at which to open it.
opening <- function(description, open) {
  is_file <- is.character(description) && length(description) == 1 && !is.na(description) &&
    !grepl("^(stdin|clipboard.*|[a-z]+://.*|)$", description)
  path <- if (is_file) whole_path(description)
  if (!is_file || belongs_to_r(path)) return(description)
  if (grepl("^[wa]", open[1])) {
    reads$written <- union(reads$written, path)
    return(description)
  }
  callers <- lapply(utils::tail(seq_len(sys.nframe()), 5), sys.function)
  is_code <- any(vapply(callers, function(f) identical(f, source) || identical(f, sys.source), NA))
  # A file that the study's folder lacks is sought beside the R file, or where the command was given.
  elsewhere <- file.path(if (is_code) reads$beside else reads$working, description)
  is_reading <- is_code || startsWith(open[1], "r")
  is_elsewhere <- is_reading && !file.exists(path) && file.exists(elsewhere)
  if (is_elsewhere) path <- whole_path(elsewhere)
  if (is_code && reads$is_loading) {
    if (path %in% names(reads$copies)) description <- reads$copies[[path]] else if (is_elsewhere) description <- path
    reads$sourced[path] <- whole_path(description)
    return(description)
  }
  reads$opened <- union(reads$opened, if (is_elsewhere && !is_code) description else path)
  if (is_elsewhere) path else description
}

listing <- function(patterns) {
  if (identical(topenv(parent.frame(2)), globalenv())) { # which is so for the user's own code
    patterns <- vapply(patterns, whole_path, "", USE.NAMES = FALSE)
    reads$listed <- union(reads$listed, Filter(Negate(belongs_to_r), patterns))
  }
}

finish_loading <- function() {
  reads$is_loading <- FALSE
  as.character(names(reads$sourced))
}

# What has been read since this was last asked, or NULL if nothing has.
new_reads <- function() {
  loaded <- loadedNamespaces()
  is_same <- length(loaded) == length(reads$packages) && all(loaded %in% reads$packages)
  if (is_same && !length(c(reads$opened, reads$written, reads$listed))) return(NULL)
  new <- setdiff(loaded, c(reads$packages, "base"))
  reads$packages <- loaded
  homes <- vapply(new, getNamespaceInfo, "", "path")
  found <- list(
    opened = reads$opened,
    written = reads$written,
    listed = reads$listed,
    packages = as.list(homes),
    version = paste(R.version$major, R.version$minor, sep = ".")
  )
  reads$opened <- reads$written <- reads$listed <- character()
  found
}
