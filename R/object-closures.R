# An analyst's own functions, made independent of the variables around them.

is_analysts_function <- function(value) {
  typeof(value) == "closure" && !isS4(value) && !isNamespace(environment(value))
}

# Ways to read a variable that copying cannot protect from later changes.
live_lookups <- c("globalenv", ".GlobalEnv", "getOption", "Sys.getenv", "dynGet", "<<-")

# The objects that `env` finds for `symbols`, or NULL. R has no other way than an error to tell of
# an argument, of a function around the formula, that is missing or cannot be evaluated.
objects_named <- function(symbols, env) {
  lapply(rlang::set_names(symbols), function(name) unless_it_fails(get0(name, env)))
}

# Copies of the objects that `code` names, as `env` finds them now, apart from base R's. Stops if
# copies would not be enough, and the caller then treats the code as one that cannot be computed
# again. `seen` keeps functions that call each other from being copied for ever.
frozen_objects <- function(code, env, seen = new.env(parent = emptyenv())) {
  symbols <- unique(all.names(code))
  if (any(symbols %in% live_lookups)) {
    stop("it reads a variable that can change")
  }
  objects <- objects_named(symbols, env)
  is_base <- vapply(symbols, function(name) identical(objects[[name]], baseenv()[[name]]), NA)
  lapply(objects[!is_base], frozen, env, seen)
}

frozen <- function(value, env, seen) {
  if (is.environment(value) && !isNamespace(value)) {
    return(copied_once(value, seen, function(copy) {
      attributes(copy) <- attributes(value)
      list2env(lapply(as.list(value, all.names = TRUE), frozen, env, seen), copy)
    }))
  }
  if (is_analysts_function(value)) {
    code <- as.call(c(quote(list), Filter(Negate(rlang::is_missing), formals(value)), body(value)))
    environment(value) <- copied_once(value, seen, function(copy) {
      objects <- frozen_objects(code, environment(value), seen)
      list2env(objects[!names(objects) %in% names(formals(value))], copy)
    })
  } else if (is.list(value) && !is.object(value)) {
    value[] <- lapply(value, frozen, env, seen)
  }
  value
}

# The environment that stands for `original`. `populate(copy)` runs the first time that it is asked
# for.
copied_once <- function(original, seen, populate) {
  key <- rlang::obj_address(original)
  if (is.null(seen[[key]])) {
    seen[[key]] <- new.env(parent = baseenv())
    populate(seen[[key]])
  }
  seen[[key]]
}

# Inlines a call of an analyst's one-line function that uses only `operators`, which shows what it
# does with its arguments. NULL for any other call.
written_out <- function(call, env) {
  definition <- called_function(call, env)
  if (!is_analysts_function(definition) || "..." %in% names(formals(definition))) {
    return(NULL)
  }
  arguments <- as.list(match.call(definition, call))[-1]
  write <- function(code) {
    while (rlang::is_call(code, c("{", "return"), n = 1)) {
      code <- code[[2]]
    }
    if (!any(all.vars(code) %in% names(formals(definition)))) {
      return(eval(code, environment(definition)))
    }
    if (is.symbol(code)) {
      return(arguments[[as.character(code)]] %||% write(formals(definition)[[as.character(code)]]))
    }
    stopifnot(
      !is.null(operator_of(code, environment(definition))),
      !is.null(operator_of(code, env))
    )
    as.call(c(code[[1]], lapply(as.list(code)[-1], write)))
  }
  known <- c(names(operators), "{", "return", "c", all.vars(body(definition)))
  if (all(all.names(body(definition)) %in% known)) unless_it_fails(write(body(definition)))
}
