# Running a SimDesign script up to one of its calls of runSimulation.
#
# That call only hands over its arguments, and nothing after it is run. An earlier call is left out,
# with every statement that needs its result or only shows or saves something. The call is refused if
# it uses anything that one of those would have assigned.

entry_points <- c("runSimulation", "runArraySimulation", "SimSolve")
output_calls <- "^(write|save|ggsave$|pdf$|png$|jpeg$|tiff$|svg$|postscript$|dev[.]|sink$|par$|abline$|legend$|View$)"
assigning_calls <- c("assign", "list2env", "load", "attach", "source")
progress <- new.env()
progress$calls <- 0 # those that have been reached
progress$left_out <- character() # the names whose values would have come from an earlier call
progress$run <- list() # the statements that have been run

is_simdesign_script <- function(code) any(entry_points %in% all.names(code))

head_of <- function(x) if (is.call(x) && is.name(x[[1]])) as.character(x[[1]]) else ""
is_assignment <- function(x) head_of(x) %in% c("<-", "=", "<<-")

# Where some code uses a name: the function that it is in, "" at the top level, or NA where it may be
# used any number of times.
uses_of <- function(name, x, owner = "") {
  if (is.name(x)) return(if (identical(x, as.name(name))) NA_character_)
  if (!is.call(x) && !is.expression(x)) return(NULL)
  parts <- as.list(x)
  if (is_assignment(x) && is.name(x[[2]]) && head_of(x[[3]]) == "function") {
    return(uses_of(name, x[[3]][[3]], as.character(x[[2]])))
  }
  if (head_of(x) %in% c("function", "for", "while", "repeat", "replicate")) owner <- NA_character_
  called <- if (head_of(x) == "do.call") 2 else 1
  is_call <- is.call(x) && identical(utils::tail(all.names(parts[[called]]), 1), name) &&
    head_of(parts[[called]]) %in% c("", "::")
  others <- if (is_call) parts[-called] else parts
  c(if (is_call) owner, unlist(lapply(others, function(part) if (!missing(part)) uses_of(name, part, owner))))
}

# How often some code may call a function, which is Inf for a call in a loop.
times_called <- function(name, code, within = character()) {
  times <- function(owner) {
    if (is.na(owner) || owner %in% within) Inf
    else if (owner == "") 1
    else times_called(owner, code, c(within, owner))
  }
  sum(vapply(uses_of(name, code), times, 0, USE.NAMES = FALSE))
}

# The names of runSimulation and of the script's functions that lead to it.
leading_to_call <- function(code) {
  names <- "runSimulation"
  repeat {
    owners <- setdiff(unlist(lapply(names, uses_of, code)), c(names, "", NA))
    if (!length(owners)) return(names)
    names <- c(names, owners)
  }
}

run_script <- function(code, wanted) {
  progress$wanted <- wanted
  progress$leading <- leading_to_call(code)
  for (statement in code) run_statement(statement)
}

# Braces, conditions and loops are opened up, so that one call within them can be left out.
run_statement <- function(x) {
  leads <- any(progress$leading %in% all.names(x))
  value <- function(part) {
    refuse_left_out(all.vars(part))
    eval(part, list(sys.nframe = function() 0L), globalenv()) # as it is under Rscript
  }
  if (leads && head_of(x) == "{") {
    for (part in as.list(x)[-1]) run_statement(part)
  } else if (leads && head_of(x) == "if") {
    branch <- if (value(x[[2]])) 3 else 4
    if (branch <= length(x)) run_statement(x[[branch]])
  } else if (leads && head_of(x) == "for" && !any(c("next", "break") %in% all.names(x))) {
    for (item in value(x[[3]])) {
      run_plain(base::call("<-", x[[2]], base::call("quote", item)), leads = FALSE)
      run_statement(x[[4]])
    }
  } else {
    run_plain(x, leads && !(is_assignment(x) && head_of(x[[3]]) == "function"))
  }
}

run_plain <- function(x, leads) {
  target <- if (is_assignment(x)) utils::head(all.vars(x[[2]]), 1)
  used <- if (is_assignment(x) && (leads || is.name(x[[2]]))) x[[3]] else x
  is_definition <- head_of(used) == "function"
  if (leads) refuse_left_out(all.vars(used))
  lacks <- !is_definition && any(progress$left_out %in% all.vars(used))
  is_output <- head_of(x) %in% c(reporting, for_display) || grepl(output_calls, head_of(x))
  is_run <- !lacks && !(is_output && progress$calls > 0 && !leads)
  if (is_run) {
    if (!"runSimulation" %in% all.names(x) || !leads) progress$run <- c(progress$run, list(x))
    is_run <- withRestarts({ eval(x, globalenv()); TRUE }, simstudy_leave_out = function() FALSE)
  }
  if (is_run) progress$left_out <- setdiff(progress$left_out, target) else leave_out(x)
}

# Notes what a statement would have assigned, also by <<- in the script's functions that it calls.
leave_out <- function(x) {
  functions <- lapply(globals_under(all.names(x)), get0, globalenv(), mode = "function", inherits = FALSE)
  bodies <- lapply(Filter(Negate(is.null), functions), body)
  if (any(assigning_calls %in% all.names(x))) {
    stop("this statement needs the result of an earlier call of runSimulation, and may set anything: ",
         deparse(x, nlines = 1), call. = FALSE)
  }
  names <- c(assigned_in(x, c("<-", "=", "<<-")), unlist(lapply(bodies, assigned_in, "<<-")))
  progress$left_out <- union(progress$left_out, names)
  suppressWarnings(rm(list = as.character(names), envir = globalenv()))
}

assigned_in <- function(x, arrows) {
  if (!is.call(x)) return(NULL)
  if (head_of(x) == "function") arrows <- "<<-"
  inner <- lapply(as.list(x)[-1], function(part) if (!missing(part)) assigned_in(part, arrows))
  c(if (head_of(x) %in% arrows) utils::head(all.vars(x[[2]]), 1), unlist(inner))
}

# These names, and all the global names that the script's functions among them use in turn.
globals_under <- function(names) {
  repeat {
    functions <- lapply(names, get0, globalenv(), mode = "function", inherits = FALSE)
    more <- setdiff(unlist(lapply(Filter(Negate(is.null), functions), codetools::findGlobals)), names)
    if (!length(more)) return(names)
    names <- c(names, more)
  }
}

refuse_left_out <- function(names) {
  needed <- intersect(progress$left_out, names)
  if (length(needed)) {
    stop("this call needs ", needed[1], ", which comes from an earlier call of runSimulation; ",
         "write its value into the script", call. = FALSE)
  }
}

# Has SimDesign's entry points tell us when they are called, in place of doing their work.
await_simdesign <- function() {
  refusing <- function(name, instead) {
    text <- sprintf("it calls SimDesign's %s, which simstudy does not run; %s", name, instead)
    prefix(name, asNamespace("SimDesign"), bquote(stop(.(text), call. = FALSE)))
  }
  replace <- function(...) {
    prefix("runSimulation", asNamespace("SimDesign"), bquote(.(reach_call)(match.call(), environment())))
    refusing("runArraySimulation", "call runSimulation on the whole design, and split the run with --shard")
    refusing("SimSolve", "call runSimulation with any value of the unknown, and use `simstudy solve`")
  }
  if (isNamespaceLoaded("SimDesign")) replace()
  else setHook(packageEvent("SimDesign", "onLoad"), replace)
}

reach_call <- function(call, frame) {
  progress$calls <- progress$calls + 1
  if (progress$calls < (progress$wanted %else% 1)) invokeRestart("simstudy_leave_out")
  take_script(call, frame)
  if (length(progress$left_out)) {
    roles <- Filter(is.function, unlist(mget(c("generate", "analyse", "summarise", "prepare"), script, ifnotfound = list(NULL))))
    refuse_left_out(globals_under(as.character(unlist(lapply(roles, codetools::findGlobals)))))
  }
  invokeRestart("simstudy_stop")
}
