# A total's breakdown into parts, and the donors of its shares.

# The donor pools for those rows, `among` some, that have a remainder to split between several
# parts.
share_pools <- function(breakdown, class, classes, among = TRUE) {
  undecided <- among & rowSums(breakdown$lacks) > 1 & breakdown$remainder > 0
  lacks <- lapply(seq_len(ncol(breakdown$lacks)), function(position) {
    breakdown$lacks[, position] & undecided
  })
  pattern_pools(lacks, class, classes, function(items) {
    breakdown$can_donate & rowSums(breakdown$reported[, items, drop = FALSE]) > 0
  })
}

# What each of `at` gets from its donor, with zeros for the parts that it reported.
split_remainder <- function(breakdown, at, donors) {
  given <- breakdown$reported[donors, , drop = FALSE] * breakdown$lacks[at, , drop = FALSE]
  given / rowSums(given) * breakdown$remainder[at]
}

donor_shares <- function(breakdown, at) {
  breakdown$reported[at, , drop = FALSE] / rowSums(breakdown$reported[at, , drop = FALSE])
}

share_positions <- function(step, fills) match(unlist(pluck(fills, "id")), step$fills)

# Which donors of shares are drawn among. `points` are the matching variables, or NULL for the
# total.
share_rule <- function(task, donors, breakdown, points) {
  donor_rule(task, donors, share_reach(task, breakdown, points), beyond_nearest = !is.null(points))
}

# How far off a donor of shares may be. It is 0, for the nearest donor, unless the weights predict
# the shares at the 5% level. Distances between totals are judged on the log scale.
share_reach <- function(task, breakdown, points) {
  donors <- which(breakdown$can_donate)
  shares <- donor_shares(breakdown, seq_along(task$rows))
  position <- points %||% cbind(log(breakdown$total))
  if (length(donors) < 2) {
    return(0)
  }
  weights <- task$weights[donors]
  fit <- working_fit(
    take(shares, donors),
    take(position, donors),
    weights,
    task$class[donors],
    length(task$class_labels)
  )
  if (weight_effect(fit$residuals, weights) < stats::qnorm(1 - 0.025 / (ncol(shares) - 1))) {
    return(0)
  }
  working_reach(task, shares, position, donors) * if (is.null(points)) breakdown$total else 1
}
