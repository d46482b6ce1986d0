# Which of its nearest donors a recipient draws among.
#
# The nearest donor is a draw from the sample, not from the population, which biases a mean wherever
# the weights are related to the item. So those that are about as near are drawn among, by weight.

most_candidates <- 51L

# How far a candidate's expected value may lie from the recipient's, in residual standard
# deviations.
close_enough <- 0.1

# The reach, or caliper, is how far off a candidate may be. This is the most that a working model
# may allow, in the matching variables' standard deviations. It guards against a relation that the
# model misses.
widest_reach <- 0.5

check_donors <- function(donors) {
  if (!is.null(donors)) {
    check_number(donors, "donors", low = 1, high = 1000, whole = TRUE)
  }
}

# The new_donor_rule() for the user's number of `donors`, or else for those within `reach`. That is
# evaluated only if some class has unequal weights.
donor_rule <- function(task, donors, reach, beyond_nearest = FALSE) {
  if (!is.null(donors)) {
    note_many_donors(task, donors)
    return(new_donor_rule(as.integer(donors)))
  }
  first <- match(seq_along(task$class_labels), task$class)
  unequal <- tabulate(task$class[task$weights != task$weights[first][task$class]], length(first))
  if (all(unequal == 0)) {
    return(new_donor_rule())
  }
  reach <- rep_len(reach, length(task$rows))
  # A class without recipients has no model, and needs no reach.
  reach[is.na(reach) | unequal[task$class] == 0] <- 0
  if (all(reach == 0)) new_donor_rule() else new_donor_rule(most_candidates, reach, beyond_nearest)
}

note_many_donors <- function(task, donors) {
  lacks <- missing_in_any(task$values)
  count <- function(rows) tabulate(task$class[rows], length(task$class_labels))
  crowded <- which(donors > pmax(5, count(!lacks) / 10) & count(lacks) > 0)
  if (length(crowded) > 0) {
    note(
      task,
      "far_donors",
      "`donors` is over a tenth of the respondents, which flattens slopes on the covariates, in",
      class_text(task$class_labels, crowded),
      "Lower it, or leave it at its default."
    )
  }
}

# An item as columns of numbers: a category has one for each of its commonest levels.
item_columns <- function(values) {
  if (!is_categorical(values)) {
    return(matrix(as_numbers(values)))
  }
  codes <- category_codes(values)$codes
  outer(codes, commonest_codes(codes, 10), "==") + 0
}

# A donor method fits no model, so a quadratic in its `points`, within classes, stands in for one.
# Returns the `residuals` of `columns`, and the mean squared slope along an axis as `steepness`.
working_fit <- function(columns, points, weights, class, classes) {
  centre <- function(values) {
    values - mean_by(values, weights, class, classes)[class, , drop = FALSE]
  }
  columns <- centre(columns)
  if (is.null(points)) {
    return(list(residuals = columns, steepness = 0))
  }
  points <- centre(points)
  fit <- stats::lm.wfit(cbind(points, centre(points^2)), columns, weights)
  # Slopes come from the variance that each term explains. Its coefficient would not do: an
  # indicator's square is nearly constant, and so has a wild one.
  kept <- seq_len(fit$rank)
  explained <- rowSums(as.matrix(fit$effects)[kept, , drop = FALSE]^2)
  spreads <- weighted_totals(points^2, weights)
  scales <- ifelse(spreads > 1e-12 * max(spreads), 1 / spreads, 0)
  list(
    residuals = as.matrix(fit$residuals),
    steepness = sum(explained * c(scales, 2 * scales)[fit$qr$pivot[kept]]) / ncol(points)
  )
}

# The distance over which `columns` are expected to change by `close_enough`, among the `donors`.
working_reach <- function(task, columns, points, donors) {
  # A few thousand rows settle it.
  at <- thinned(donors, 5000)
  if (length(at) == 0) {
    return(0)
  }
  weights <- abs(task$weights[at])
  # On principal axes, a column that is constant or repeats another changes nothing.
  points <- take(as.matrix(points), at)
  axes <- eigen(stats::cov.wt(points, weights, method = "ML")$cov, symmetric = TRUE)
  real <- axes$values > 1e-12 * axes$values[1]
  if (!any(real)) {
    return(0)
  }
  points <- points %*% axes$vectors[, real, drop = FALSE]
  fit <- working_fit(take(columns, at), points, weights, task$class[at], length(task$class_labels))
  noise <- sum(weighted_totals(fit$residuals^2, weights)) / sum(weights)
  widest <- widest_reach * sqrt(mean(axes$values[real]))
  if (isTRUE(fit$steepness > 0)) min(close_enough * sqrt(noise / fit$steepness), widest) else widest
}

# Warns if the weights predict an item, but few candidates or a cap on their uses keep the draw from
# following the weights. `residuals` follow the task's rows, and have a weighted mean of 0.
note_unweighted <- function(task, item, residuals, donors, max_uses) {
  if (is.infinite(max_uses) && (donors %||% Inf) > 10 || !anyNA(residuals)) {
    return(invisible())
  }
  known <- which(!is.na(residuals))
  if (weight_effect(residuals[known], task$weights[known]) > 3) {
    note(
      task,
      "unweighted",
      "The weights predict these items, so donors that are chosen mostly by nearness bias them",
      tick(item),
      "Leave `donors` and `max_uses` at their defaults, or add the weight to the model."
    )
  }
}

# How far the plain means of `residuals` lie from their weighted means, in standard errors.
weight_effect <- function(residuals, weights) {
  scores <- as.matrix(residuals) * (1 - weights / mean(weights))
  max(ratio_or_zero(abs(colSums(scores)), sqrt(colSums(scores^2))))
}
