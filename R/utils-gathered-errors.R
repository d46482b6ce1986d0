# One error for all the columns that have a problem.

# An error that states its `problems` and then their remedies, the `mends`. They are kept apart, so
# that check_all() can list the problems of several errors first, and each remedy once.
fail_with_mend <- function(class, problems, mends = NULL) {
  lines <- trimws(c(unique(problems), unique(mends)))
  in_full(stop(errorCondition(
    paste(lines, collapse = if (length(lines) > 2) "\n" else " "),
    problems = problems,
    mends = mends,
    class = c(paste0("svyimpute_error_", class), "svyimpute_error")
  )))
}

# Like lapply(), but goes on after an error of ours, and then raises them all as one. It gives one
# warning of each kind.
check_all <- function(elements, check, ...) {
  attempt <- function(element) tryCatch(check(element, ...), svyimpute_error = identity)
  results <- gather_cautions(lapply(elements, attempt))$value
  errors <- Filter(function(result) inherits(result, "svyimpute_error"), unname(results))
  if (length(errors) > 0) {
    problems <- lapply(errors, function(error) error$problems %||% conditionMessage(error))
    kinds <- setdiff(unlist(lapply(errors, class)), c("svyimpute_error", "error", "condition"))
    mends <- unlist(pluck(errors, "mends"))
    fail_with_mend(sub("svyimpute_error_", "", kinds), unlist(problems), mends)
  }
  results
}

# R prints only the first 1,000 bytes of a message unless told otherwise, which would cut off code.
in_full <- function(code) {
  previous <- options(warning.length = 8170)
  on.exit(options(previous))
  code
}
