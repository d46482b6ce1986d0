# Gathers the corrections of a statistic's blocks, and passes their slopes through the models.

# Returns `entries`, each with its `columns`, its `fill` and whether replicates replace it by a
# refit; the `slopes` of those refits; the nonresponse variance of the totals as `nonresponse`; and
# as `simulation` the part of that which more draws would remove.
gather_corrections <- function(imp, statistic, blocks, context) {
  width <- ncol(statistic$values)
  simulation <- matrix(0, width, width)
  entries <- slopes <- loadings <- errors <- pieces <- list()
  for (block in blocks) {
    fill <- block$fills[[1]]
    correction <- correct_block(block, context)
    own <- lapply(correction$entries, c, list(fill = fill$id, refitted = has_draws(fill)))
    if (has_draws(fill)) {
      at <- block$columns
      simulation[at, at] <- simulation[at, at] + correction$simulation
    }
    for (model in correction$slopes) {
      modelled <- reweighted_entries(imp, model)
      own <- c(own, modelled$entries)
      errors <- c(errors, lapply(modelled$errors, c, list(columns = block$columns)))
      slopes <- c(slopes, if (model$refitted) list(c(model, list(columns = block$columns))))
    }
    entries <- c(entries, lapply(own, c, list(columns = block$columns)))
    if (!is.null(correction$loading)) {
      loadings <- c(
        loadings,
        list(list(fill = fill, columns = block$columns, values = correction$loading))
      )
    }
    pieces <- c(pieces, list(list(squares = correction$nonresponse, columns = block$columns)))
  }
  if (length(blocks) == 0) {
    return(list(
      entries = list(),
      slopes = list(),
      nonresponse = placed_squares(list(), width),
      simulation = simulation
    ))
  }
  counted <- Filter(function(one) one$counted, entries)
  used <- sort(unique(unlist(pluck(blocks, "columns"))))
  free_memory(length(statistic$values))
  passed <- list(squares = squares_of_entries(counted, used, context), columns = used)
  nonresponse <- add_squares(
    placed_squares(c(pieces, list(passed)), width),
    inherited_squares(errors, loadings, context, width)
  )
  if (needs_item_covariances(statistic, loadings, context)) {
    nonresponse <- lapply(
      add_squares(nonresponse, item_covariances(imp, loadings, counted, context, width)),
      nearest_covariance
    )
  }
  list(entries = entries, slopes = slopes, nonresponse = nonresponse, simulation = simulation)
}

# The sum of `pieces`, each with any `squares` for some of the statistic's `columns`.
placed_squares <- function(pieces, width) {
  pieces <- Filter(function(piece) !is.null(piece$squares), pieces)
  lapply(c(removed = "removed", whole = "whole"), function(mass) {
    sums <- matrix(0, width, width)
    for (piece in pieces) {
      at <- piece$columns
      sums[at, at] <- sums[at, at] + piece$squares[[mass]]
    }
    sums
  })
}

block_correction <- function(block, context) {
  correction_of <- switch(
    block$fills[[1]]$kind,
    value = ,
    levels = prediction_correction,
    fractional = residual_fractions_correction,
    shares = shares_correction,
    passing = passing_correction,
    draws = draws_correction,
    drawn_correction
  )
  correction_of(block, context)
}

correct_block <- function(block, context) {
  found <- apply_correction(block_correction(block, context), context)
  if (identical(block$route, "answers")) {
    # This moves noise out of what the rows pass on as respondents, and is no error of their own.
    return(list(entries = lapply(found$entries, replace, "counted", TRUE), slopes = found$slopes))
  }
  # Items that share a donor share its class too.
  fills <- if (has_draws(block$fills[[1]])) block$fills else block$fills[1]
  borrowed <- lapply(fills, borrowed_squares, block, context)
  found$nonresponse <- Reduce(add_squares, borrowed, found$nonresponse)
  found
}

# A class's only donor passes its error to every recipient, but shows nothing of its size. That is
# taken from the item's other respondents, and no design's variance holds any of it.
borrowed_squares <- function(fill, block, context) {
  if (!any(block$inside[fill$thin])) {
    return(NULL)
  }
  imp <- context$imp
  classes <- fill_classes(imp, fill)
  at <- which(fill$rows %in% fill$thin & block$inside[fill$rows])
  class <- classes$codes[fill$at[at]]
  weights <- context$weights[fill$rows[at]]
  given <- sum_by(abs(weights), class, classes$count)[, 1]
  own <- sum_by(
    replace(abs(present_weights(imp, step_of(imp, fill))), fill$at, 0),
    classes$codes,
    classes$count
  )[, 1]
  # The error covaries with the donor's own part in the total.
  reach <- sqrt(1 + 2 * ratio_or_zero(own, given))
  trials <- trial_values(imp, fill)
  single <- list(evaluate = function(rows, values = NULL) {
    all <- lapply(block$fills, function(one) {
      if (one$id == fill$id) values[[1]] else take(one$column, rows)
    })
    block$evaluate(rows, if (!is.null(values)) all)
  })
  totals <- lapply(trial_changes(single, fill$rows[at], trials), function(changes) {
    sum_by(changes * weights, class, classes$count) * reach
  })
  centre <- Reduce(`+`, Map(`*`, totals, trials$chances))
  squares <- Reduce(
    `+`,
    Map(function(total, chance) chance * crossprod(total - centre), totals, trials$chances)
  )
  list(removed = squares, whole = squares)
}

# A model knows only the weights that it was fitted with, so its slopes and entries go by those.
reweighted_entries <- function(imp, slopes) {
  refitted <- slopes$refitted
  if (!is_reweighted(imp)) {
    return(model_entries(imp, slopes, refitted))
  }
  gains <- weight_gains(imp, step_of(imp, imp$fills[[slopes$fill]])$rows[slopes$at])
  slopes$values <- lapply(slopes$values, `*`, gains)
  modelled <- model_entries(imp, slopes, refitted)
  restored <- function(one, rows) replace(one, "values", list(one$values / weight_gains(imp, rows)))
  list(
    entries = lapply(modelled$entries, function(one) restored(one, one$rows)),
    errors = lapply(modelled$errors, function(one) restored(one, one$fill$rows))
  )
}

# The model's `entries`, then those of each earlier model that fed it; and for each of those its
# `errors`, as inherited_errors() gives them.
model_entries <- function(imp, slopes, refitted) {
  if (!all(is.finite(unlist(slopes$values, use.names = FALSE)))) {
    fail_overflow()
  }
  fill <- imp$fills[[slopes$fill]]
  derivative <- model_of(step_of(imp, fill))$derivative(imp, fill, slopes)
  earlier <- lapply(derivative$upstream, model_entries, imp = imp, refitted = refitted)
  list(
    entries = c(
      lapply(derivative$entries, c, list(fill = fill$id, refitted = refitted)),
      unlist(pluck(earlier, "entries"), recursive = FALSE)
    ),
    errors = c(
      lapply(derivative$upstream, inherited_errors, imp, fill),
      unlist(pluck(earlier, "errors"), recursive = FALSE)
    )
  )
}

squares_of_entries <- function(entries, columns, context) {
  values <- add_entries(matrix(0, length(context$weights), length(columns)), entries, columns)
  households <- imputed_households(context$imp)
  if (length(values) <= 10 * chunk_cells || !is.null(households)) {
    return(squares(values, NULL, context, together = households))
  }
  sums <- NULL
  for (rows in in_chunks(seq_len(nrow(values)), 2 * chunk_cells / ncol(values))) {
    free_memory(length(values), full = FALSE)
    sums <- add_squares(sums, squares(values[rows, , drop = FALSE], rows, context))
  }
  sums
}
