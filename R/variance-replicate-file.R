# A replicate file has replicate weights that include the imputation's variance for any statistic.
# Each of its rows is a unit with one set of values.
#
# rows        each one's unit
# values      of the recipes that were asked for
# fraction    its part of the unit in the estimate; 0 for an alternative
# moves       how each replicate changes its weight
# member      whether it lies in the domain
# replicates  what the moves are of
# is_direct   whether the moves can be added to the estimate's weights as they are

# The replicate file of `term`'s rows, with the values of `recipes`. If the variance is naive, and
# so not `honest`, only the units' weights move.
new_replicate_file <- function(imp, term, recipes, plan, honest = TRUE) {
  term_sets <- if (honest) replicated_term_sets(imp, term)
  replicates <- with_extra_replicates(imp, plan, term_sets)
  stacked <- stack_units(imp, fractional_fills(imp, term$fills), which(term$inside))
  check_replicate_file_limit(length(stacked$rows), replicates$count)
  drawn <- with_joint_draws(term_sets)
  fractions <- moved_fractions(imp, stacked, replicates, seq_len(replicates$count), drawn)
  fractions <- with_own_noise(imp, stacked, fractions, replicates)
  start <- design_weights(imp$design)[stacked$rows] * stacked$fraction
  stacked$moves <- replicate_table(replicates, stacked$rows) * fractions - start
  single <- Filter(function(term_set) !has_draws(term_set$fills[[1]]), term_sets)
  moved <- flat_map(single, function(term_set) {
    lapply(correction_moves(imp, term_set, replicates), function(piece) {
      points <- term_set$points(piece$rows, piece$values)
      check_replicate_file_limit(length(points$rows), replicates$count)
      points$moves <- take(piece$moves, points$origin) * points$coefficient
      replicate_file_piece(points, imp, recipes, term_set)
    })
  })
  merged <- merged_pieces(c(list(replicate_file_piece(stacked, imp, recipes)), moved), recipes)
  c(merged, list(replicates = replicates, is_direct = length(moved) == 0 && min(fractions) >= 0))
}

# The term's own columns are never used, so that term sets of draws need none.
replicated_term_sets <- function(imp, term) {
  term_sets_of(imp, list(terms = list(term), columns = list(1L), unknown_columns = FALSE))
}

# `points` have `rows`, an `override`, `moves`, and perhaps a `fraction`.
replicate_file_piece <- function(points, imp, recipes, term_set = NULL) {
  rows <- points$rows
  values <- lapply(recipes, evaluate_recipe, rows, points$override)
  member <- member_rows(moving_restrictions(imp), rows, points$override, rep(TRUE, length(rows)))
  undefined <- if (!is.null(term_set)) undefined_rows(imp, recipes, values, rows) & member
  if (any(undefined)) {
    # As for any statistic, an alternative that does not exist counts as no change.
    defined_changes(term_set, cbind(ifelse(undefined, NA, 0)), row_maxima(abs(points$moves)))
    as_in_file <- function(own, recipe) {
      write_cells(own, undefined, take(recipe$values, rows[undefined]))
    }
    values <- Map(as_in_file, values, recipes)
  }
  list(
    rows = rows,
    values = values,
    fraction = points$fraction %||% numeric(length(rows)),
    moves = points$moves,
    member = as.vector(member)
  )
}

# The rows whose `values` are missing or infinite though the completed file's are not, unless an
# imputed filter explains that.
undefined_rows <- function(imp, recipes, values, rows) {
  is_lost <- function(own) has_missing(if (is.numeric(own)) unclass(own) * 0 else own)
  newly_lost <- function(own, recipe) {
    if (is_missing_by_draw(imp, recipe)) {
      FALSE
    } else {
      is_lost(own) & !is_lost(take(recipe$values, rows))
    }
  }
  Reduce(`|`, Map(newly_lost, values, recipes), logical(length(rows)))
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
  # Rows that hardly move are dropped, such as the extreme values that pool_table() adds.
  largest <- row_maxima(abs(moves))
  kept <- which(fraction > 0 | largest > 1e-9 * max(largest))
  list(
    rows = rows[first[kept]],
    values = stats::setNames(lapply(values, take_cells, first[kept]), names(recipes)),
    fraction = fraction[kept],
    moves = take(moves, kept),
    member = member[first[kept]]
  )
}

full_sample_weights <- function(imp, replicate_file) {
  design_weights(imp$design)[replicate_file$rows] * replicate_file$fraction
}

# Full-sample `weights`, and a factor `shrink` for the moves, under which no replicate has a
# negative weight. An alternative needs a small weight for that, and takes it from its unit's own
# rows.
positive_weights <- function(imp, replicate_file) {
  weights <- full_sample_weights(imp, replicate_file)
  if (replicate_file$is_direct) {
    return(list(weights = weights, shrink = 1))
  }
  unit <- design_weights(imp$design)[replicate_file$rows]
  if (any(unit < 0)) {
    fail("weights", "This analysis cannot use negative weights. Calibrate with `bounds`.")
  }
  own <- replicate_file$fraction > 0
  need <- pmax(row_maxima(-replicate_file$moves), 0.01 * row_maxima(abs(replicate_file$moves)))
  given <- sum_by(need * !own, replicate_file$rows, row_count(imp))[replicate_file$rows] / unit
  shrink <- 1 / max(1, given[own] + need[own] / weights[own])
  list(weights = ifelse(own, weights * (1 - shrink * given), shrink * need), shrink = shrink)
}

# The replicate design of the replicate file's members. `data` has a row for each row of the
# replicate file.
replicate_file_design <- function(imp, replicate_file, data, degf) {
  start <- positive_weights(imp, replicate_file)
  weights <- start$weights + start$shrink * replicate_file$moves
  # Rounding must not leave a deleted unit just below 0.
  weights[abs(weights) < 1e-12 * abs(start$weights)] <- 0
  kept <- if (!all(replicate_file$member)) which(replicate_file$member)
  replicates <- replicate_file$replicates
  if (start$shrink < 1) {
    replicates[c("scale", "type")] <- list(replicates$scale / start$shrink^2, "other")
  }
  data <- take_frame(data, kept)
  table_design(data, take(start$weights, kept), take(weights, kept), replicates, degf)
}
