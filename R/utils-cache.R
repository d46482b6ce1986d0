# Replicate weights and refits are kept for as long as their step lives, and are never saved with
# it: the step holds only an empty environment, which keys a weak reference here.

caches <- new.env(parent = emptyenv())

cached <- function(step, name, compute) {
  live <- Filter(function(reference) !is.null(rlang::wref_key(reference)), caches$references)
  reference <- Find(function(reference) identical(rlang::wref_key(reference), step$token), live)
  if (is.null(reference)) {
    reference <- rlang::new_weakref(step$token, new.env(parent = emptyenv()))
    live <- c(live, list(reference))
  }
  caches$references <- live
  store <- rlang::wref_value(reference)
  if (!exists(name, envir = store, inherits = FALSE)) {
    assign(name, compute, envir = store)
  }
  get(name, envir = store, inherits = FALSE)
}
