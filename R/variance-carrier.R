# A carrier is a set of replicate weights that hold the imputation's variance for any statistic.
# Each of its rows is a unit with one set of values.
#
# rows        each one's unit
# values      of the recipes that were asked for
# fraction    its part of the unit in the estimate; 0 for an alternative
# moves       how each replicate changes its weight
# member      whether it lies in the domain
# replicates  what the moves are of
# is_direct   whether the moves can be added to the estimate's weights as they are

# The rows of `term`, with `recipes`. Unless the variance is `honest`, only the units' weights move.
new_carrier <- function(imp, term, recipes, plan, honest = TRUE) {
  blocks <- if (honest) carrier_blocks(imp, term)
  replicates <- carrier_replicates(imp, plan, if (length(blocks) > 0) blocks)
  stacked <- stack_units(imp, fractional_fills(imp, term$fills), which(term$inside))
  check_carrier_limit(length(stacked$rows), replicates$count)
  fractions <- moved_fractions(
    imp,
    stacked,
    replicates,
    seq_len(replicates$count),
    drawn_blocks(blocks)
  )
  fractions <- with_own_noise(imp, stacked, fractions, replicates)
  start <- design_weights(imp$design)[stacked$rows] * stacked$fraction
  stacked$moves <- replicate_table(replicates, stacked$rows) * fractions - start
  moved <- flat_map(Filter(function(block) !has_draws(block$fills[[1]]), blocks), function(block) {
    lapply(block_moves(imp, block, replicates), function(piece) {
      points <- block$points(piece$rows, piece$values)
      check_carrier_limit(length(points$rows), replicates$count)
      points$moves <- take(piece$moves, points$origin) * points$coefficient
      carrier_piece(points, imp, recipes, block)
    })
  })
  carrier <- merged_pieces(c(list(carrier_piece(stacked, imp, recipes)), moved), recipes)
  c(carrier, list(replicates = replicates, is_direct = length(moved) == 0 && min(fractions) >= 0))
}

# The term's own columns are never used, so that blocks of draws need none.
carrier_blocks <- function(imp, term) {
  correction_blocks(imp, list(terms = list(term), columns = list(1L), unknown_columns = FALSE))
}

# `points` have `rows`, an `override`, `moves`, and perhaps a `fraction`.
carrier_piece <- function(points, imp, recipes, block = NULL) {
  rows <- points$rows
  values <- lapply(recipes, evaluate_recipe, rows, points$override)
  member <- member_rows(moving_restrictions(imp), rows, points$override, rep(TRUE, length(rows)))
  undefined <- if (!is.null(block)) undefined_rows(imp, recipes, values, rows) & member
  if (any(undefined)) {
    # As for any statistic, an alternative that does not exist counts as no change.
    defined_changes(block, cbind(ifelse(undefined, NA, 0)), row_maxima(abs(points$moves)))
    values <- Map(
      function(own, recipe) write_cells(own, undefined, take(recipe$values, rows[undefined])),
      values,
      recipes
    )
  }
  list(
    rows = rows,
    values = values,
    fraction = points$fraction %||% numeric(length(rows)),
    moves = points$moves,
    member = as.vector(member)
  )
}

# Where `values` are lost that the file has, and that no imputed filter takes away.
undefined_rows <- function(imp, recipes, values, rows) {
  is_lost <- function(own) has_missing(if (is.numeric(own)) unclass(own) * 0 else own)
  lost <- Map(
    function(own, recipe) {
      if (has_moving_gaps(imp, recipe)) {
        FALSE
      } else {
        is_lost(own) & !is_lost(take(recipe$values, rows))
      }
    },
    values,
    recipes
  )
  Reduce(`|`, lost, logical(length(rows)))
}

# One row for each unit and set of values, in the units' order.
merged_pieces <- function(pieces, recipes) {
  joined <- function(name) join_cells(pluck(pieces, name))
  values <- lapply(seq_along(recipes), function(one) {
    join_cells(pluck(pluck(pieces, "values"), one))
  })
  rows <- joined("rows")
  member <- joined("member")
  moving <- flat_map(values[lengths(pluck(recipes, "fills")) > 0], function(own) {
    if (is.matrix(own)) asplit(unclass(own), 2) else list(own)
  })
  same <- distinct_codes(c(list(rows, member), moving))
  first <- which(!duplicated(same))
  first <- first[order(rows[first])]
  same <- match(same, same[first])
  fraction <- sum_by(joined("fraction"), same, length(first))[, 1]
  moves <- sum_by(joined("moves"), same, length(first))
  # The ends of a pool come along with a chance that is next to nothing.
  reach <- row_maxima(abs(moves))
  kept <- which(fraction > 0 | reach > 1e-9 * max(reach))
  list(
    rows = rows[first[kept]],
    values = stats::setNames(lapply(values, take_cells, first[kept]), names(recipes)),
    fraction = fraction[kept],
    moves = take(moves, kept),
    member = member[first[kept]]
  )
}

carrier_weights <- function(imp, carrier) {
  design_weights(imp$design)[carrier$rows] * carrier$fraction
}

# Starting `weights` from which `step` times every move leaves none negative. An alternative gets
# what it needs for that from its unit's own rows.
positive_weights <- function(imp, carrier) {
  weights <- carrier_weights(imp, carrier)
  if (carrier$is_direct) {
    return(list(weights = weights, step = 1))
  }
  unit <- design_weights(imp$design)[carrier$rows]
  if (any(unit < 0)) {
    fail("weights", "This analysis cannot use negative weights. Calibrate with `bounds`.")
  }
  own <- carrier$fraction > 0
  need <- pmax(row_maxima(-carrier$moves), 0.01 * row_maxima(abs(carrier$moves)))
  given <- sum_by(need * !own, carrier$rows, row_count(imp))[carrier$rows] / unit
  step <- 1 / max(1, given[own] + need[own] / weights[own])
  list(weights = ifelse(own, weights * (1 - step * given), step * need), step = step)
}

# The replicate design of the carrier's members. `data` has a row for each row of the carrier.
carrier_design <- function(imp, carrier, data, degf) {
  start <- positive_weights(imp, carrier)
  weights <- start$weights + start$step * carrier$moves
  # Rounding must not leave a deleted unit just below 0.
  weights[abs(weights) < 1e-12 * abs(start$weights)] <- 0
  kept <- if (!all(carrier$member)) which(carrier$member)
  replicates <- carrier$replicates
  if (start$step < 1) {
    replicates[c("scale", "type")] <- list(replicates$scale / start$step^2, "other")
  }
  table_design(
    take_frame(data, kept),
    take(start$weights, kept),
    take(weights, kept),
    replicates,
    degf
  )
}
