# Matrix completion's problem, as the core reads it.

# A number as it is; a category as an indicator for each level that occurs.
completion_columns <- function(values) {
  if (!is_categorical(values)) {
    return(as.double(values))
  }
  coded <- category_codes(values)
  indicators(coded$codes, length(coded$first))
}

completion_problem <- function(settings, inputs, weights, values) {
  c(
    settings,
    list(inputs = inputs, weights = weights, items = unname(lapply(values, completion_columns)))
  )
}
