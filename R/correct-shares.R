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
  spread <- add_squares(found$spread, modelled$spread)
  if (!is.null(found)) {
    spread <- add_squares(spread, shared_donor_spread(found$entries[[2]], modelled, context))
  }
  list(entries = c(found$entries, modelled$entries), spread = spread)
}

# A donor that serves both kinds of recipient passes one error to both, so the two parts covary.
shared_donor_spread <- function(handed, modelled, context) {
  both <- intersect(handed$rows, modelled$donors)
  cross <- function(values, mass) {
    half <- crossprod(
      handed$values[match(both, handed$rows), , drop = FALSE] * mass,
      values[match(both, modelled$donors), , drop = FALSE]
    )
    half + t(half)
  }
  mass <- context$weights[both]^2
  fractions <- rep_len(context$fractions, length(context$weights))[both]
  list(
    # The ratio model keeps its residuals out of the design's variance, so all of that is added
    # here.
    removed = if (is.null(modelled$outside)) {
      cross(modelled$passed, mass * fractions)
    } else {
      cross(modelled$outside, mass)
    },
    whole = cross(modelled$passed, mass)
  )
}

# Linear terms are kept apart from the rest, so that their variance does not depend on their
# company.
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
