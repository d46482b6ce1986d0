# The correction for donors who had to pass the rules, or who gave to a whole household. It is that
# of influence-drawn.R, with the values that other passing donors would have given as alternatives.

# The alternatives of the rows inside a term set that lack any of its fills, as
# alternative_moments() takes them. Also those rows' `positions` in the step, each one's `donor`,
# and the `others` who would have given the alternatives.
passing_alternatives <- function(imp, term_set) {
  step <- step_of(imp, term_set$fills[[1]])
  set <- passing_set(imp, term_set$fills[[1]])
  at <- sort(lacking_any(term_set$fills))
  at <- at[term_set$inside[step$rows[at]]]
  # A household is served once, through its reference person.
  served <- (set$hosts %||% seq_along(step$rows))[at]
  pools <- lapply(set$pools, function(pool) {
    replace(pool, "recipients", list(intersect(pool$recipients, served)))
  })
  pools <- Filter(function(pool) length(pool$recipients) > 0, pools)
  set$rule$spans <- neighbour_spans(pools, set$rule)
  set$seed <- set$seed + 2^32
  gifts <- passing_donations(set, pools, unlist(pluck(term_set$fills, "item")), alternative_count)
  own <- match(served, pool_recipients(pools))
  others <- t(gifts$donors[, own, drop = FALSE])
  levels <- do.call(c, pluck(set$groups, "levels"))
  donor <- integer(length(at))
  values <- list()
  for (fill in term_set$fills) {
    lacks <- at %in% fill$at
    donor[lacks] <- fill$donor[match(at[lacks], fill$at)]
    given <- gifts$values[[fill$item]]
    values[[fill$item]] <- if (is.null(given)) {
      fill$column[step$rows[replace(others, !lacks, at[!lacks])]]
    } else {
      # Other donors' values need not be whole.
      column <- if (is.null(levels[[fill$item]])) as_double_column(fill$column[0])
      decoded(t(given[, own, drop = FALSE]), column, levels[[fill$item]])
    }
  }
  list(
    at = function(which) {
      picks <- which + rep(seq_len(alternative_count) - 1L, each = length(which)) * length(at)
      list(values = lapply(unname(values), `[`, picks), chances = 1 / alternative_count)
    },
    positions = at,
    rows = step$rows[at],
    donor = donor,
    others = others,
    inflation = if (any(set$points != 0)) span_inflation(pools, served, set$rule),
    household = if (anyDuplicated(served) > 0) match(served, served)
  )
}

# A slope on an item that hardly varies among a row's donors would be mostly noise, and can be
# enormous. So an item's variance there, relative to its average over the rows, must be at least
# this proportion of that of the row's most variable item.
least_spread <- 0.05

# For each fill of the set that has a model, the moves of weight between each row's alternatives
# that raise the mean of its donors' values by 1, and leave the others' as they are.
donor_tilts <- function(imp, fills, draw) {
  step <- step_of(imp, fills[[1]])
  lacks <- lapply(fills, function(fill) draw$positions %in% fill$at)
  given <- lapply(fills, function(fill) {
    values <- matrix(as_numbers(fill$column[step$rows])[draw$others], length(draw$positions))
    values - rowMeans(values)
  })
  tilts <- lapply(given, `*`, 0)
  spreads <- lapply(given, function(values) rowMeans(values^2))
  usual <- vapply(spreads, mean, 0)
  for (rows in split(seq_along(draw$positions), combine_codes(lapply(lacks, `+`, 1L)))) {
    own <- which(vapply(lacks, `[`, NA, rows[1]))
    widest <- do.call(pmax, Map(ratio_or_zero, lapply(spreads[own], `[`, rows), usual[own]))
    # A few rows that lack many items are repeated for each, which saves calls.
    for (moved in in_chunks(seq_along(own), max(1, 1000 %/% length(rows)))) {
      repeated <- rep(seq_along(moved), each = length(rows))
      values <- lapply(given[own], take, rep(rows, length(moved)))
      chances <- array(1 / alternative_count, dim(values[[1]]))
      floors <- lapply(usual[own], function(variance) least_spread * widest * variance)
      found <- least_tilts(values, chances, indicators(moved[repeated], length(own)), floors)
      for (one in seq_along(moved)) {
        tilts[[own[moved[one]]]][rows, ] <- found[repeated == one, ]
      }
    }
  }
  tilts
}

# The fills whose models chose a term set's donors.
modelled_fills <- function(imp, term_set) {
  fill <- term_set$fills[[1]]
  is_modelled <- function(other) other$bundle == fill$bundle && length(other$score) > 0
  Filter(is_modelled, imp$fills[step_of(imp, fill)$fills])
}

passing_correction <- function(term_set, context) {
  imp <- context$imp
  if (!any(term_set$inside[unlist(pluck(term_set$fills, "rows"))])) {
    return(no_correction())
  }
  draw <- passing_alternatives(imp, term_set)
  is_alone <- length(passing_set(imp, term_set$fills[[1]])$items) == 1 &&
    !is_categorical(term_set$fills[[1]]$column)
  modelled <- modelled_fills(imp, term_set)
  sloped <- if (is_alone) term_set$fills else modelled
  names <- sprintf("slope %d", seq_along(sloped))
  draw$tilts <- if (length(sloped) > 0) rlang::set_names(donor_tilts(imp, sloped, draw), names)
  models <- if (length(modelled) > 0) {
    Map(prediction_path, names, list(imp), sloped, list(draw$rows))
  }
  measure <- function() {
    found <- alternative_moments(term_set, draw, context)
    list(
      moments = lapply(found$moments, weighted_columns, draw$rows, context),
      nonresponse = found$nonresponse,
      loading = if (is_alone && is.null(draw$household)) {
        spreads <- sqrt(ratio_or_zero(1, alternative_count * rowSums(draw$tilts[[1]]^2)))
        missing_to_zero(take(-found$moments[[names]] * spreads, match(sloped[[1]]$rows, draw$rows)))
      }
    )
  }
  new_correction(
    measure,
    move = function(changes) alternative_moves(term_set, draw, changes),
    paths = list(recipient_path("noise", draw$rows), donor_path("noise", draw)),
    models = Filter(function(path) length(path$at) > 0, unname(models))
  )
}
