# What nearest neighbour ratio imputation adds to the influence values.
#
# A term that is linear in the parts uses a working model of the shares, for recipients that lack
# every part. Anything else is corrected like a drawn value, with the nearest donors' shares as
# alternatives.

# Under the working model, a recipient loses the deviation of its values from its own expected
# shares, and its donor gets their deviation from the donor's. The nonresponse variance of both
# comes from that model.
shares_correction <- function(term_set, context) {
  step <- step_of(context$imp, term_set$fills[[1]])
  step$weights <- present_weights(context$imp, step)
  matched <- which(!is.na(step$breakdown$donor))
  if (length(matched) == 0) {
    return(no_correction())
  }
  recipients <- list(rows = step$rows[matched], donor = step$rows[step$breakdown$donor[matched]])
  new_correction(
    measure = function() share_moments(term_set, context, step, matched),
    move = function(changes) share_moves(term_set, context, step, matched, changes),
    paths = list(
      recipient_path("noise", recipients$rows),
      donor_path("noise", recipients),
      recipient_path("own_error", recipients$rows),
      donor_path("donor_error", recipients, counted = FALSE)
    )
  )
}

lacks_every_part <- function(step, at) rowSums(!step$breakdown$lacks[at, , drop = FALSE]) == 0

share_moments <- function(term_set, context, step, matched) {
  slopes <- share_slopes(context$imp, term_set, step)
  is_modelled <- !is.null(slopes) & lacks_every_part(step, matched)
  general <- if (!all(is_modelled)) {
    draw <- share_alternatives(context$imp, term_set$fills, matched[!is_modelled])
    alternative_moments(term_set, draw, context)
  }
  working <- if (step$breakdown$working_model == "spline") spline_moments else ratio_moments
  modelled <- if (any(is_modelled)) working(context, step, slopes, matched[is_modelled])
  nonresponse <- add_squares(general$nonresponse, modelled$nonresponse)
  if (!is.null(general) && !is.null(modelled)) {
    noise <- general$moments$noise
    shared <- shared_donor_squares(noise, matched[!is_modelled], modelled, step, context)
    nonresponse <- add_squares(nonresponse, shared)
  }
  weighted <- function(values, among) {
    values <- missing_to_zero(scatter_rows(values, if (!all(among)) which(among), length(among)))
    weighted_columns(values, step$rows[matched], context)
  }
  list(
    moments = c(
      lapply(general$moments, weighted, !is_modelled),
      lapply(modelled$moments, weighted, is_modelled)
    ),
    adjustments = modelled$adjustments,
    nonresponse = nonresponse
  )
}

# Replicates serve any term, so every recipient's weight moves over its nearest donors' shares. For
# those that lack every part, the moves are then tilted to the spline's expected shares. That makes
# them the transpose of share_moments() for linear terms.
share_moves <- function(term_set, context, step, matched, changes) {
  inside <- which(term_set$inside[step$rows[matched]])
  at <- matched[inside]
  if (length(at) == 0) {
    return(list())
  }
  changes <- lapply(changes, take, inside)
  draw <- share_alternatives(context$imp, term_set$fills, at)
  pieces <- alternative_moves(term_set, draw, changes)
  whole <- lacks_every_part(step, at)
  if (step$breakdown$working_model != "spline" || term_set$propagates || !any(whole)) {
    return(pieces)
  }
  found <- moment_weights(draw, seq_along(at))
  values <- lapply(found$values, matrix, length(at))
  errors <- spline_errors(step, at, spline_shares(step)$expected)
  floors <- lapply(values, function(own) 1e-14 * rowSums(found$chances * own^2))
  weights <- noise_from(found$weights, found)
  part_noise <- function(part, drawn) rowSums(weights * (part - as.double(drawn)))
  noise <- Map(part_noise, values, pieces[[1]]$values)
  for (name in names(errors)) {
    gaps <- errors[[name]][, share_positions(step, term_set$fills), drop = FALSE] -
      do.call(cbind, noise)
    tilts <- least_tilts(values, found$chances, gaps * whole, floors)
    # No tilt may move more than the whole weight.
    tilts <- tilts / pmax(rowSums(abs(tilts)) / 2, 1)
    moves <- take(changes[[name]], as.vector(row(tilts))) * as.vector(tilts)
    pieces[[2]]$moves <- pieces[[2]]$moves + moves
  }
  pieces
}

# A donor that serves recipients both with and without the working model passes one error to both,
# so the two parts covary. `noise` is that of the recipients `at`, who are without it.
shared_donor_squares <- function(noise, at, modelled, step, context) {
  donors <- step$rows[step$breakdown$donor[at]]
  groups <- context$groups[step$rows[at]]
  partners <- match(
    donor_keys(donors, groups, context),
    donor_keys(modelled$donors, modelled$groups, context)
  )
  shared <- which(!is.na(partners))
  weighted <- take(noise * step$weights[at] * context$weights[donors], shared)
  cross <- function(values, fractions = 1) {
    2 * row_products(weighted * fractions, take(values, partners[shared]), groups[shared], context)
  }
  fractions <- rep_len(context$sampling_fractions, length(context$weights))[donors[shared]]
  list(
    # The ratio model keeps its residuals out of the design's variance, so all of that is added
    # here.
    removed = if (is.null(modelled$outside)) {
      cross(modelled$passed, fractions)
    } else {
      cross(modelled$outside)
    },
    whole = cross(modelled$passed)
  )
}

# Linear terms get a term set of their own, so that their variance does not depend on what else is
# estimated with them.
is_linear_in_shares <- function(term, imp, fills) {
  read <- Filter(function(fill) fill$id %in% touched_fills(list(term)), fills)
  term_set <- new_term_set(imp, read, list(term), role = "own")
  term_set$columns <- seq_len(ncol(term$evaluate(1L)))
  !is.null(share_slopes(imp, term_set, step_of(imp, fills[[1]])))
}

# The term set's slopes in each part of the step, as a matrix over all the step's rows. NULL unless
# it is linear in them all.
share_slopes <- function(imp, term_set, step) {
  slopes <- rep(list(matrix(0, length(step$rows), length(term_set$columns))), length(step$fills))
  for (fill in term_set$fills) {
    slope <- linear_slopes(imp, term_set, fill, step$rows)
    if (is.null(slope)) {
      return(NULL)
    }
    slopes[[share_positions(step, list(fill))]] <- slope
  }
  pairs <- if (length(term_set$fills) > 1) utils::combn(term_set$fills, 2, simplify = FALSE)
  meet <- function(pair) meet_in_product(term_set$products(), pair[[1]]$id, pair[[2]]$id)
  if (!any(vapply(pairs, meet, NA))) slopes
}

share_alternatives <- function(imp, fills, at) {
  step <- step_of(imp, fills[[1]])
  breakdown <- step$breakdown
  among <- seq_along(step$rows) %in% at
  pools <- share_pools(breakdown, step$class, length(step$class_labels), among)
  rule <- fills[[1]]$rule
  seed <- stream_seed(step$seed, 0, 1)
  lookup <- neighbour_lookup(nearest_donors(step$points, pools, at, rule, step$weights, seed))
  alternatives <- function(which) {
    picks <- lookup(which)
    own <- rep_len(at[which], length(picks$donors))
    amounts <- breakdown$reported[own, , drop = FALSE] +
      split_remainder(breakdown, own, picks$donors)
    list(
      values = lapply(share_positions(step, fills), function(position) amounts[, position]),
      chances = picks$chances
    )
  }
  list(at = alternatives, rows = step$rows[at], inflation = span_inflation(pools, at, rule))
}
