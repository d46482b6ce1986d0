# What nearest neighbour ratio imputation adds to the linearized values.
#
# A term that is linear in the parts uses the working model, for recipients that lack every part.
# All else goes the general way, over the nearest donors' shares.

correct_shares <- function(unit, context) {
  imp <- context$imp
  step <- step_of(imp, unit$parts[[1]])
  breakdown <- step$breakdown
  matched <- which(!is.na(breakdown$donor))
  slopes <- share_slopes(imp, unit, step)
  whole <- if (!is.null(slopes)) matched[rowSums(!breakdown$lacks[matched, , drop = FALSE]) == 0]
  general <- setdiff(matched, whole)
  found <- if (length(general) > 0) correct_by_neighbours(unit, context, step, general)
  if (length(whole) == 0) {
    return(found)
  }
  working <- if (breakdown$working_model == "spline") correct_by_spline else correct_by_ratio
  modelled <- working(context, step, slopes, whole)
  list(
    entries = c(found$entries, modelled$entries),
    spread = add_squares(found$spread, modelled$spread)
  )
}

# Linear terms are kept apart from the rest, so that their variance does not depend on their company.
linear_share_terms <- function(imp, parts, terms) {
  vapply(
    terms,
    function(term) {
      unit <- new_unit(Filter(function(part) part$id %in% term$parts, parts), list(term))
      unit$columns <- seq_len(ncol(term$evaluate(1L)))
      !is.null(share_slopes(imp, unit, step_of(imp, parts[[1]])))
    },
    NA
  )
}

share_positions <- function(step, parts) match(unlist(pluck(parts, "id")), step$parts)

# A matrix for each part of the step, over all its rows. NULL unless the unit is linear in them all.
share_slopes <- function(imp, unit, step) {
  slopes <- rep(list(matrix(0, length(step$rows), length(unit$columns))), length(step$parts))
  for (part in unit$parts) {
    slope <- linear_slopes(imp, unit, part, step$rows)
    if (is.null(slope)) {
      return(NULL)
    }
    slopes[[share_positions(step, list(part))]] <- slope
  }
  pairs <- if (length(unit$parts) > 1) utils::combn(unit$parts, 2, simplify = FALSE)
  if (!any(vapply(pairs, function(pair) interact(imp, unit, pair[[1]], pair[[2]]), NA))) slopes
}

# The change in the unit's columns when the parts of the rows `at` change by `amounts`.
apply_slopes <- function(slopes, at, amounts) {
  Reduce(
    `+`,
    lapply(seq_along(slopes), function(position) {
      slopes[[position]][at, , drop = FALSE] * amounts[, position]
    })
  )
}

share_alternatives <- function(imp, parts, at) {
  step <- step_of(imp, parts[[1]])
  breakdown <- step$breakdown
  pools <- share_pools(
    breakdown,
    step$class,
    length(step$class_labels),
    seq_along(step$rows) %in% at
  )
  lookup <- neighbour_lookup(nearest_donors(step$points, pools, at, stream_seed(step$seed, 0, 1)))
  list(at = function(which) {
    found <- lookup(which)
    own <- rep_len(at[which], length(found$donors))
    amounts <- breakdown$reported[own, , drop = FALSE] +
      split_remainder(breakdown, own, found$donors)
    list(
      values = lapply(share_positions(step, parts), function(position) amounts[, position]),
      chances = found$chances
    )
  })
}

correct_by_neighbours <- function(unit, context, step, at) {
  rows <- step$rows[at]
  moments <- alternative_moments(
    unit,
    share_alternatives(context$imp, unit$parts, at),
    rows,
    context
  )
  handed <- hand_back(
    list(rows = rows, donor = step$rows[step$breakdown$donor[at]]),
    moments$noise,
    context$weights
  )
  list(entries = list(entry(rows, -moments$noise), handed), spread = moments$spread)
}

donor_shares <- function(breakdown, at) {
  breakdown$reported[at, , drop = FALSE] / rowSums(breakdown$reported[at, , drop = FALSE])
}

# Each row's class by stratum; and for each of those, the donors that stand for it.
working_cells <- function(imp, step) {
  strata <- first_stage(imp$design)$stratum[step$rows]
  cell <- combine_codes(c(
    list(step$class),
    if (!is.null(strata)) list(category_codes(strata)$codes)
  ))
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
  for (at in split_by(positive, step$class[positive], length(step$class_labels))) {
    donating <- breakdown$can_donate[at]
    if (!any(donating)) {
      next
    }
    basis <- spline_basis(log(breakdown$total[at]), donating)
    decomposition <- qr(basis[donating, , drop = FALSE])
    expected[at, ] <- basis %*%
      known_or_zero(qr.coef(decomposition, donor_shares(breakdown, at[donating])))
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

correct_by_spline <- function(context, step, slopes, at) {
  breakdown <- step$breakdown
  fit <- spline_shares(step)
  donors <- which(breakdown$can_donate)
  errors <- matrix(0, length(step$rows), length(slopes))
  errors[donors, ] <- donor_shares(breakdown, donors) - fit$expected[donors, , drop = FALSE]
  donor <- breakdown$donor[at]
  used <- unique(donor)
  # What a unit of each share moves: for a recipient its own total, for a donor its recipients'.
  own <- lapply(slopes, function(slope) slope[at, , drop = FALSE] * breakdown$total[at])
  passed <- lapply(own, function(slope) {
    unname(rowsum(slope * step$weights[at], donor, reorder = FALSE)) / step$weights[used]
  })
  reach <- Map(rbind, own, passed)
  holders <- c(at, used)

  cells <- working_cells(context$imp, step)
  standardized <- errors / sqrt(pmax(1 - fit$leverage, 1e-8))
  spread <- NULL
  for (members in split(seq_along(holders), cells$codes[holders])) {
    pool <- standardized[cells$donors[[cells$codes[holders[members[1]]]]], , drop = FALSE]
    factor <- eigen(crossprod(pool) / nrow(pool), symmetric = TRUE)
    for (axis in seq_along(factor$values)) {
      direction <- t(factor$vectors[, axis] * sqrt(max(factor$values[axis], 0)))
      spread <- add_squares(
        spread,
        squares(apply_slopes(reach, members, direction), step$rows[holders[members]], context)
      )
    }
  }
  entries <- list(
    entry(
      step$rows[at],
      apply_slopes(
        own,
        seq_along(at),
        fit$expected[at, , drop = FALSE] - donor_shares(breakdown, donor)
      )
    ),
    entry(step$rows[used], apply_slopes(passed, seq_along(used), errors[used, , drop = FALSE]))
  )
  list(entries = entries, spread = spread)
}

# The residuals never pass through the design's variance here: their whole share is in `spread`.
correct_by_ratio <- function(context, step, slopes, at) {
  breakdown <- step$breakdown
  total <- breakdown$total
  weights <- step$weights
  if (any(weights < 1)) {
    fail(
      "weights",
      "working_model = \"ratio\" needs weights of at least 1, as inverse probabilities. Use \"spline\"."
    )
  }
  cells <- working_cells(context$imp, step)
  ratios <- vapply(
    cells$donors,
    function(donors) {
      colSums(donor_shares(breakdown, donors) * (weights * total)[donors]) /
        sum((weights * total)[donors])
    },
    numeric(length(slopes))
  )
  expected <- t(ratios)[cells$codes, , drop = FALSE] * total
  donors <- which(breakdown$can_donate)
  errors <- matrix(0, length(total), length(slopes))
  errors[donors, ] <- donor_shares(breakdown, donors) *
    total[donors] -
    expected[donors, , drop = FALSE]

  donor <- breakdown$donor[at]
  own <- apply_slopes(slopes, donors, errors[donors, , drop = FALSE])
  borrowed <- apply_slopes(slopes, at, errors[donor, , drop = FALSE])
  size_ratio <- total[at] / total[donor]
  passed <- sum_by(borrowed * (weights[at] * size_ratio), donor, length(total))[
    donors,
    ,
    drop = FALSE
  ]
  unsampled <- weights[donors] - 1
  recipients <- borrowed * sqrt(weights[at] * size_ratio)
  entries <- list(
    entry(step$rows[donors], -own),
    entry(
      step$rows[at],
      apply_slopes(
        slopes,
        at,
        expected[at, , drop = FALSE] - donor_shares(breakdown, donor) * total[at]
      )
    )
  )
  spread <- list(
    removed = crossprod(own * unsampled + passed) +
      crossprod(own * sqrt(unsampled)) +
      crossprod(recipients),
    whole = crossprod(passed) + crossprod(recipients * sqrt(weights[at]))
  )
  list(entries = entries, spread = spread)
}
