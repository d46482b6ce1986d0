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

# A replicate's solver stops when its step falls to this share of its first. Stopping too soon
# leaves it near the full fit, which understates the variance: at this share, by under 1%.
replicate_tolerance <- 0.02

# The tolerance of saved objects that do not store one, so that their figures do not change.
first_replicate_tolerance <- 0.08
