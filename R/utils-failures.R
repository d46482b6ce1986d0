# Reporting everything that is at fault at once.

# As lapply(), but it goes on after a refusal, and then raises one error that has all their messages.
check_all <- function(values, check, ...) {
  errors <- list()
  keep <- function(error) errors[[length(errors) + 1]] <<- error
  results <- lapply(values, function(value) tryCatch(check(value, ...), svyimpute_error = keep))
  if (length(errors) > 0) {
    messages <- unique(vapply(errors, conditionMessage, ""))
    stop(replace(errors[[1]], "message", listing(messages, 20, "\n")))
  }
  results
}
