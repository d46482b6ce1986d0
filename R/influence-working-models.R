# The two working models behind nearest neighbour ratio imputation's variance.

# The working cells are the classes crossed with the strata. Returns each row's as `codes`, and the
# `donors` that each one's model is fitted on: its own, or its class's if it has under three.
working_cells <- function(imp, step) {
  strata <- first_stage(imp$design)$stratum[step$rows]
  stratum <- if (!is.null(strata)) list(category_codes(strata)$codes)
  cell <- combine_codes(c(list(step$class), stratum))
  donors <- which(step$breakdown$can_donate)
  own <- split_by(donors, cell[donors], max(cell))
  class <- step$class[match(seq_along(own), cell)]
  few <- lengths(own) < 3
  own[few] <- split_by(donors, step$class[donors], length(step$class_labels))[class[few]]
  list(codes = cell, donors = own)
}

# Each row's expected shares, and each donor's leverage.
spline_shares <- function(step) {
  breakdown <- step$breakdown
  expected <- matrix(0, length(step$rows), ncol(breakdown$reported))
  leverage <- numeric(length(step$rows))
  positive <- which(breakdown$total > 0)
  # A constant matching variable adds nothing, and was not scaled, so it could underflow.
  varies <- if (is.matrix(step$points)) apply(step$points, 2, function(one) any(one != one[1]))
  for (at in split_by(positive, step$class[positive], length(step$class_labels))) {
    donating <- breakdown$can_donate[at]
    if (!any(donating)) {
      next
    }
    basis <- spline_basis(log(breakdown$total[at]), donating)
    # What matching on other variables achieves must not count as noise.
    if (is.matrix(step$points) && sum(donating) >= 5 * (ncol(basis) + ncol(step$points))) {
      basis <- cbind(basis, step$points[at, varies, drop = FALSE])
    }
    decomposition <- qr(basis[donating, , drop = FALSE])
    expected[at, ] <- basis %*%
      missing_to_zero(qr.coef(decomposition, donor_shares(breakdown, at[donating])))
    leverage[at[donating]] <- stats::hat(decomposition)
  }
  list(expected = expected, leverage = leverage)
}

spline_basis <- function(sizes, donating) {
  distinct <- unique(sizes[donating])
  freedom <- min(4, length(distinct) %/% 15)
  if (freedom == 0) {
    return(matrix(1, length(sizes)))
  }
  knots <- stats::quantile(distinct, seq_len(freedom - 1) / freedom, names = FALSE)
  cbind(1, splines::ns(sizes, knots = knots, Boundary.knots = range(distinct)))
}

# How far the parts of the recipients `at` lie from their own `expected` shares of their totals, and
# from their donors'.
spline_errors <- function(step, at, expected) {
  donor <- step$breakdown$donor[at]
  given <- donor_shares(step$breakdown, donor)
  lapply(list(own_error = at, donor_error = donor), function(source) {
    (given - take(expected, source)) * step$breakdown$total[at]
  })
}

# This and ratio_moments() return the `moments` of the recipients `at`, and the `nonresponse`
# variance. They also give the `donors` with their `groups`, and the errors that those `passed`.
spline_moments <- function(context, step, slopes, at) {
  breakdown <- step$breakdown
  fit <- spline_shares(step)
  donors <- which(breakdown$can_donate)
  errors <- matrix(0, length(step$rows), length(slopes))
  errors[donors, ] <- donor_shares(breakdown, donors) - fit$expected[donors, , drop = FALSE]
  donor <- breakdown$donor[at]
  groups <- context$groups[step$rows[at]]
  keys <- donor_keys(donor, groups, context)
  used <- donor[!duplicated(keys)]
  donor_groups <- groups[!duplicated(keys)]
  # The change in the totals for a unit change in each share: through a recipient's own total, and
  # for a donor through its recipients' totals.
  own <- lapply(slopes, function(slope) slope[at, , drop = FALSE] * breakdown$total[at])
  passed <- lapply(own, function(slope) {
    unname(rowsum(slope * step$weights[at], keys, reorder = FALSE)) / step$weights[used]
  })
  effects <- Map(rbind, own, passed)
  places <- c(at, used)
  place_groups <- c(groups, donor_groups)

  cells <- working_cells(context$imp, step)
  standardized <- errors / sqrt(pmax(1 - fit$leverage, 1e-8))
  nonresponse <- NULL
  for (members in split(seq_along(places), cells$codes[places])) {
    pool <- standardized[cells$donors[[cells$codes[places[members[1]]]]], , drop = FALSE]
    factor <- eigen(crossprod(pool) / nrow(pool), symmetric = TRUE)
    for (axis in seq_along(factor$values)) {
      direction <- t(factor$vectors[, axis] * sqrt(max(factor$values[axis], 0)))
      values <- apply_slopes(effects, members, direction)
      own <- squares(values, step$rows[places[members]], context, groups = place_groups[members])
      nonresponse <- add_squares(nonresponse, own)
    }
  }
  list(
    moments = lapply(spline_errors(step, at, fit$expected), apply_slopes, slopes = slopes, at = at),
    nonresponse = nonresponse,
    donors = step$rows[used],
    groups = donor_groups,
    passed = apply_slopes(passed, seq_along(used), take(errors, used))
  )
}

# The residuals do not enter the design's variance here: all of their variance is in `nonresponse`.
ratio_moments <- function(context, step, slopes, at) {
  breakdown <- step$breakdown
  total <- breakdown$total
  weights <- step$weights
  if (context$is_table) {
    decline_table()
  }
  if (any(weights < 1)) {
    fail(
      "weights",
      "working_model = \"ratio\" needs weights of at least 1, as inverse probabilities. ",
      "Use \"spline\"."
    )
  }
  cells <- working_cells(context$imp, step)
  ratio_in <- function(donors) {
    sizes <- (weights * total)[donors]
    colSums(donor_shares(breakdown, donors) * sizes) / sum(sizes)
  }
  ratios <- vapply(cells$donors, ratio_in, numeric(length(slopes)))
  expected <- t(ratios)[cells$codes, , drop = FALSE] * total
  donors <- which(breakdown$can_donate)
  errors <- matrix(0, length(total), length(slopes))
  errors[donors, ] <- donor_shares(breakdown, donors) * total[donors] - take(expected, donors)

  donor <- breakdown$donor[at]
  own <- apply_slopes(slopes, donors, errors[donors, , drop = FALSE])
  borrowed <- apply_slopes(slopes, at, errors[donor, , drop = FALSE])
  size_ratio <- total[at] / total[donor]
  passed <- take(sum_by(borrowed * (weights[at] * size_ratio), donor, length(total)), donors)
  unsampled <- weights[donors] - 1
  recipients <- borrowed * sqrt(weights[at] * size_ratio)
  own_errors <- donor_shares(breakdown, donor) * total[at] - take(expected, at)
  nonresponse <- list(
    removed = crossprod(own * unsampled + passed) +
      crossprod(own * sqrt(unsampled)) +
      crossprod(recipients),
    whole = crossprod(passed) + crossprod(recipients * sqrt(weights[at]))
  )
  list(
    moments = list(own_error = apply_slopes(slopes, at, own_errors)),
    adjustments = list(adjustment(step$rows[donors], -own)),
    nonresponse = nonresponse,
    donors = step$rows[donors],
    passed = passed / weights[donors],
    outside = (own * unsampled + passed) / weights[donors]
  )
}

# The change in the term set's columns when the parts of the rows `at` change by `amounts`.
apply_slopes <- function(slopes, at, amounts) {
  Reduce(`+`, lapply(seq_along(slopes), function(part) take(slopes[[part]], at) * amounts[, part]))
}
