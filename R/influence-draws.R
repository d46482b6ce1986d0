# A statistic's terms on joint draws.

# A term on every draw of its incomplete units. For each step: its `step`, those units' places `at`,
# and `values` with a row for each draw of each.
term_draws <- function(imp, term) {
  lapply(draw_sets(imp, term$fills), function(fills) {
    at <- lacking_places(imp, fills, term$inside)
    step <- step_of(imp, fills[[1]])
    check_fraction_limit(sum(as.double(draw_counts(step, at))), fills[[1]]$item)
    free_memory(as.double(length(term$inside)) * file_count(step))
    list(step = fills[[1]]$step, at = at, values = on_draws(imp, fills, at, term$evaluate))
  })
}

# `values` are the term's in the completed file, which is the first draw.
average_draws <- function(imp, term, values) {
  is_known <- length(term$draws) > 0 && !anyNA(values)
  for (drawn in term$draws) {
    if (is_known && anyNA(drawn$values)) {
      fail(
        "not_finite",
        tick(term$label),
        " is missing in some draws of the imputed values, though not in the first. Change the ",
        "expression so that it always exists. If it makes a factor, give all the `levels`."
      )
    }
    step <- imp$steps[[drawn$step]]
    rows <- step$rows[drawn$at]
    counts <- draw_counts(step, drawn$at)
    first <- drawn$values[cumsum(counts) - counts + 1, , drop = FALSE]
    means <- draw_means(step, drawn$at, drawn$values)
    # As a change from the file's value, so that the changes for several steps add up.
    values[rows, ] <- values[rows, ] - first + means
  }
  values
}

draws_in <- function(term, step) Find(function(drawn) drawn$step == step, term$draws)

# The term set of a set of fills, with their `draws` in each of its terms, and their `related`
# variables.
draws_term_set <- function(imp, statistic, fills, own) {
  draws_of <- function(term, columns) {
    drawn <- draws_in(term, fills[[1]]$step)
    unknown <- statistic$unknown_columns[columns]
    if (any(unknown)) {
      drawn$values[, unknown] <- 0
    }
    c(drawn, list(columns = columns, stacked = isTRUE(term$stacked)))
  }
  term_set <- statistic_term_set(imp, statistic, fills, own)
  draws <- unname(Map(draws_of, statistic$terms[own], statistic$columns[own]))
  c(term_set, list(draws = draws, related = related_variables(fills, statistic$terms[own])))
}

draws_correction <- function(term_set, context) {
  if (is_chain(step_of(context$imp, term_set$fills[[1]]))) {
    new_correction(function() correct_chain(term_set, context))
  } else {
    imputation_cell_correction(term_set, context)
  }
}
