# Values that are kept for as long as their owner lives, and are never saved with it: a step's
# replicate weights and refits, and the design behind a table or a quantile. The owner holds only a
# `token`, an empty environment that keys a weak reference here.

caches <- new.env(parent = emptyenv())

new_token <- function() new.env(parent = emptyenv())

# The `owner`'s value of that `name`. `compute` is evaluated only the first time.
cached <- function(owner, name, compute) {
  live <- Filter(function(reference) !is.null(rlang::wref_key(reference)), caches$references)
  reference <- Find(function(reference) identical(rlang::wref_key(reference), owner$token), live)
  if (is.null(reference)) {
    reference <- rlang::new_weakref(owner$token, new.env(parent = emptyenv()))
    live <- c(live, list(reference))
  }
  caches$references <- live
  store <- rlang::wref_value(reference)
  if (!exists(name, envir = store, inherits = FALSE)) {
    assign(name, compute, envir = store)
  }
  get(name, envir = store, inherits = FALSE)
}

# A token that gives `value` back, in this R process only. A saved result then holds no unit's data.
remember <- function(value) {
  token <- new_token()
  cached(list(token = token), "value", value)
  token
}

# The value behind such a token, or NULL.
recall <- function(token) if (!is.null(token)) cached(list(token = token), "value", NULL)
