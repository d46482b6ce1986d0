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

# A replicate's solver stops at this share of its first step. Stopping too soon leaves it near the
# full fit, which understates the variance: at this share, by under 1%.
replicate_tolerance <- 0.02

# What an object that stores none was solved with. It goes on giving the figures that it gave.
first_replicate_tolerance <- 0.08
