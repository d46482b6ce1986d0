# Gathers the corrections of a statistic's term sets, and passes their slopes through the models.

# Returns `adjustments`, each with its `columns`, its `fill` and whether it is `refitted`, that is,
# whether replicates fit its model again instead; the `slopes` in those models' predictions; the
# `nonresponse` variance of the totals; and as `simulation` the part of that which more draws would
# remove.
gather_corrections <- function(imp, statistic, term_sets, context) {
  width <- ncol(statistic$values)
  simulation <- matrix(0, width, width)
  adjustments <- slopes <- loadings <- errors <- pieces <- list()
  for (term_set in term_sets) {
    fill <- term_set$fills[[1]]
    at <- term_set$columns
    correction <- correct_term_set(term_set, context)
    own <- lapply(correction$adjustments, c, list(fill = fill$id, refitted = has_draws(fill)))
    if (has_draws(fill)) {
      simulation[at, at] <- simulation[at, at] + correction$simulation
    }
    for (model in correction$slopes) {
      modelled <- reweighted_adjustments(imp, model)
      own <- c(own, modelled$adjustments)
      errors <- c(errors, lapply(modelled$errors, c, list(columns = at)))
      slopes <- c(slopes, if (model$refitted) list(c(model, list(columns = at))))
    }
    adjustments <- c(adjustments, lapply(own, c, list(columns = at)))
    if (!is.null(correction$loading)) {
      loadings <- c(loadings, list(list(fill = fill, columns = at, values = correction$loading)))
    }
    pieces <- c(pieces, list(list(squares = correction$nonresponse, columns = at)))
  }
  if (length(term_sets) == 0) {
    none <- placed_squares(list(), width)
    return(list(adjustments = list(), slopes = list(), nonresponse = none, simulation = simulation))
  }
  counted <- Filter(function(one) one$counted, adjustments)
  used <- sort(unique(unlist(pluck(term_sets, "columns"))))
  free_memory(length(statistic$values))
  passed <- list(squares = squares_of_adjustments(counted, used, context), columns = used)
  nonresponse <- add_squares(
    placed_squares(c(pieces, list(passed)), width),
    inherited_squares(errors, loadings, context, width)
  )
  if (needs_item_covariances(statistic, loadings, context)) {
    between <- item_covariances(imp, loadings, counted, context, width)
    nonresponse <- lapply(add_squares(nonresponse, between), nearest_covariance)
  }
  list(
    adjustments = adjustments,
    slopes = slopes,
    nonresponse = nonresponse,
    simulation = simulation
  )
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

correction_of <- function(term_set, context) {
  of_kind <- switch(
    term_set$fills[[1]]$kind,
    value = ,
    levels = prediction_correction,
    fractional = residual_fractions_correction,
    shares = shares_correction,
    passing = passing_correction,
    draws = draws_correction,
    drawn_correction
  )
  of_kind(term_set, context)
}

correct_term_set <- function(term_set, context) {
  found <- apply_correction(correction_of(term_set, context), context)
  if (identical(term_set$role, "answers")) {
    # This corrects what the rows contributed as respondents of a later step. It is no error in
    # their own terms, so it has no nonresponse variance of its own.
    adjustments <- lapply(found$adjustments, replace, "counted", TRUE)
    return(list(adjustments = adjustments, slopes = found$slopes))
  }
  # Items that share a donor share its class too.
  fills <- if (has_draws(term_set$fills[[1]])) term_set$fills else term_set$fills[1]
  borrowed <- lapply(fills, borrowed_squares, term_set, context)
  found$nonresponse <- Reduce(add_squares, borrowed, found$nonresponse)
  found
}

# A class's only donor passes its error to every recipient, but one value cannot show the variance
# of that error. It is borrowed from the item's other respondents. The design's variance includes
# none of it, so all of it counts as `removed`.
borrowed_squares <- function(fill, term_set, context) {
  if (!any(term_set$inside[fill$thin])) {
    return(NULL)
  }
  imp <- context$imp
  classes <- fill_classes(imp, fill)
  at <- which(fill$rows %in% fill$thin & term_set$inside[fill$rows])
  class <- classes$codes[fill$at[at]]
  weights <- context$weights[fill$rows[at]]
  given <- sum_by(abs(weights), class, classes$count)[, 1]
  donor_weights <- replace(abs(present_weights(imp, step_of(imp, fill))), fill$at, 0)
  own <- sum_by(donor_weights, classes$codes, classes$count)[, 1]
  # The error covaries with the donor's own part in the total.
  inflation <- sqrt(1 + 2 * ratio_or_zero(own, given))
  typical <- typical_values(imp, fill)
  single <- list(evaluate = function(rows, values = NULL) {
    all <- lapply(term_set$fills, function(one) {
      if (one$id == fill$id) values[[1]] else take(one$column, rows)
    })
    term_set$evaluate(rows, if (!is.null(values)) all)
  })
  totals <- lapply(typical_changes(single, fill$rows[at], typical), function(changes) {
    sum_by(changes * weights, class, classes$count) * inflation
  })
  centre <- Reduce(`+`, Map(`*`, totals, typical$chances))
  weighted_square <- function(total, chance) chance * crossprod(total - centre)
  squares <- Reduce(`+`, Map(weighted_square, totals, typical$chances))
  list(removed = squares, whole = squares)
}

# A model knows only the weights that it was fitted with. If they have changed since, the slopes are
# converted to the old weights, and the adjustments back to the new.
reweighted_adjustments <- function(imp, slopes) {
  refitted <- slopes$refitted
  if (!is_reweighted(imp)) {
    return(model_adjustments(imp, slopes, refitted))
  }
  gains <- weight_gains(imp, step_of(imp, imp$fills[[slopes$fill]])$rows[slopes$at])
  slopes$values <- lapply(slopes$values, `*`, gains)
  modelled <- model_adjustments(imp, slopes, refitted)
  restored <- function(one, rows) replace(one, "values", list(one$values / weight_gains(imp, rows)))
  list(
    adjustments = lapply(modelled$adjustments, function(one) restored(one, one$rows)),
    errors = lapply(modelled$errors, function(one) restored(one, one$fill$rows))
  )
}

# The model's `adjustments`, then those of each earlier model that fed it; and for each of those its
# `errors`, as inherited_errors() gives them.
model_adjustments <- function(imp, slopes, refitted) {
  if (!all(is.finite(unlist(slopes$values, use.names = FALSE)))) {
    fail_overflow()
  }
  fill <- imp$fills[[slopes$fill]]
  derivative <- model_of(step_of(imp, fill))$derivative(imp, fill, slopes)
  earlier <- lapply(derivative$upstream, model_adjustments, imp = imp, refitted = refitted)
  list(
    adjustments = c(
      lapply(derivative$adjustments, c, list(fill = fill$id, refitted = refitted)),
      flat_map(earlier, `[[`, "adjustments")
    ),
    errors = c(
      lapply(derivative$upstream, inherited_errors, imp, fill),
      flat_map(earlier, `[[`, "errors")
    )
  )
}

squares_of_adjustments <- function(adjustments, columns, context) {
  values <- matrix(0, length(context$weights), length(columns))
  values <- add_adjustments(values, adjustments, columns)
  households <- imputed_households(context$imp)
  if (length(values) <= 10 * chunk_size || !is.null(households)) {
    return(squares(values, NULL, context, together = households))
  }
  sums <- NULL
  for (rows in in_chunks(seq_len(nrow(values)), 2 * chunk_size / ncol(values))) {
    free_memory(length(values), full = FALSE)
    sums <- add_squares(sums, squares(values[rows, , drop = FALSE], rows, context))
  }
  sums
}
