# A block's correction as moves of weight between values of its recipients. This is the transpose of
# the corrections in influence-drawn.R and influence-smooth.R, so it needs no statistic.
#
# A list of moves has pieces, each with the recipients' `rows`, their `values` for each of the
# block's fills, and the `moves` of weight onto those, with a column for each replicate.

block_moves <- function(imp, block, replicates) {
  fill <- block$fills[[1]]
  context <- list(
    imp = imp,
    weights = design_weights(imp$design),
    rises = function(rows) unit_rises(imp, replicates, rows),
    model_changes = function(at, own = fill) {
      model_changes(imp, own, original_replicates(replicates), at)
    }
  )
  by_kind <- list(fractional = residual_moves, shares = share_moves, passing = passing_moves)
  (by_kind[[fill$kind]] %||% drawn_moves)(block, context)
}

# So small a part of each replicate's change gives the model's derivative.
model_step <- 1e-4

# How each replicate changes the model's values at the places `at`.
model_changes <- function(imp, fill, replicates, at) {
  step <- step_of(imp, fill)
  weights <- design_weights(original_design(imp))
  # An earlier model may be matrix completion, which is not solved finely enough for that.
  part <- if (length(step$upstream) > 0) 1 else model_step
  table <- weights +
    part * (cbind(weights, replicate_table(replicates, seq_along(weights))) - weights)
  key <- paste(replicates$key, "nudged by", part)
  nudged <- list(list(table = list(table)), ncol(table), key)
  replicates <- replace(
    replicates,
    c("weights", "count", "key", "original_weights"),
    c(nudged, list(NULL))
  )
  values <- if (length(step$upstream) > 0) {
    fits <- refit_downstream(imp, fill, replicates, at)
    warn_refits(imp, fill, fits, replicates$count - 1)
    fits$table
  } else {
    smooth_values(imp, fill, fill_refits(imp, fill, replicates)$table, at)
  }
  (values[, -1, drop = FALSE] - values[, 1]) / part
}

# Each replicate changes a total by `noise` times each recipient's noise, and `slope` times its
# slope.
drawn_moves <- function(block, context) {
  imp <- context$imp
  fill <- block$fills[[1]]
  draw <- alternatives_of(imp, block$fills)
  numbers <- number_scale(imp, block)
  weights <- context$weights[fill$rows]
  own <- weights * context$rises(fill$rows)
  handed <- if (is.null(fill$donor)) own else weights * donor_rises(fill, context$rises)
  by <- list(noise = handed - own, slope = 0 * own)
  pulled <- 0
  if (!is.null(draw$residuals)) {
    pulled <- weights * draw$scale * pool_changes(imp, fill, draw$chances * draw$residuals, context)
  }
  if (!is.null(step_of(imp, fill)$model)) {
    by$slope <- weights * prediction_changes(imp, fill, context) - pulled
  }
  levels <- NULL
  if (!is.null(fill$cell) && is.null(numbers)) {
    levels <- level_balance_moves(block, draw, handed, context)
  } else if (!is.null(fill$cell)) {
    by <- Map(`+`, by, balance_coefficients(fill, draw, numbers, weights, handed, pulled))
  }
  c(alternative_moves(block, draw, fill$rows, by, numbers, weights), levels)
}

donor_rises <- function(fill, rises) {
  own <- rises(fill$donor)
  at <- fill$mixed$at
  if (length(at) > 0) {
    own[at, ] <- own[at, ] + fill$mixed$fraction * (rises(fill$mixed$donor) - own[at, ])
  }
  own
}

# For each recipient, the change in its class's total of the donors' `pull`.
pool_changes <- function(imp, fill, pull, context) {
  classes <- fill_classes(imp, fill)
  totals <- sum_by(context$rises(step_of(imp, fill)$rows) * pull, classes$codes, classes$count)
  take(totals, classes$codes[fill$at])
}

prediction_changes <- function(imp, fill, context) {
  if (!kind_of(fill)$matched) {
    return(context$model_changes(fill$at))
  }
  changes <- context$model_changes(c(fill$at, match(fill$donor, step_of(imp, fill)$rows)), fill)
  take(changes, seq_along(fill$at)) - take(changes, -seq_along(fill$at))
}

# The transpose of remove_balanced_noise().
balance_coefficients <- function(fill, draw, numbers, weights, handed, pulled) {
  cell <- match(fill$cell, unique(fill$cell))
  mass <- weights^2 * !is.na(fill$cell)
  drawn <- numbers(fill$column[fill$rows]) - draw$mean
  trace <- 1e-10 * draw$variance
  along <- ratio_or_zero(
    sum_by((pulled - handed * drawn) * (mass > 0), cell, max(cell)),
    sum_by(mass * (drawn^2 + trace), cell, max(cell))[, 1]
  )
  along <- take(along, cell) * mass
  list(noise = along * drawn, slope = along * trace)
}

# The same for a category's levels.
level_balance_moves <- function(block, draw, handed, context) {
  imp <- context$imp
  fill <- block$fills[[1]]
  classes <- fill_classes(imp, fill)
  observed <- observed_values(imp, fill)
  coded <- category_codes(observed)
  proportions <- level_proportions(coded$codes, draw$chances, classes$codes, classes$count)
  cell <- match(fill$cell, unique(fill$cell))
  weights <- context$weights[fill$rows]
  mass <- weights^2 * !is.na(fill$cell)
  inside <- which(block$inside[fill$rows])
  lapply(seq_along(coded$first), function(level) {
    value <- observed[coded$first[level]]
    proportion <- proportions[classes$codes, level]
    pulled <- pool_changes(imp, fill, draw$chances * (coded$codes %in% level - proportion), context)
    changes <- weights * pulled - handed * ((fill$column[fill$rows] == value) - proportion[fill$at])
    along <- ratio_or_zero(
      sum_by(changes * (mass > 0), cell, max(cell)),
      sum_by(mass, cell, max(cell))[, 1]
    )
    list(
      rows = fill$rows[inside],
      values = list(rep(value, length(inside))),
      moves = take(along, cell[inside]) * mass[inside]
    )
  })
}

# Every recipient goes the general way, over its nearest donors' shares. Under the spline, those
# that lack every part are then tilted towards its expected shares, which makes linear terms agree.
share_moves <- function(block, context) {
  step <- step_of(context$imp, block$fills[[1]])
  breakdown <- step$breakdown
  at <- which(!is.na(breakdown$donor) & block$inside[step$rows])
  if (length(at) == 0) {
    return(list())
  }
  rows <- step$rows[at]
  own <- context$weights[rows] * context$rises(rows)
  handed <- context$weights[rows] * context$rises(step$rows[breakdown$donor[at]])
  draw <- share_alternatives(context$imp, block$fills, at)
  pieces <- alternative_moves(block, draw, rows, list(noise = handed - own), NULL)
  whole <- rowSums(!breakdown$lacks[at, , drop = FALSE]) == 0
  if (breakdown$working_model != "spline" || block$carries || !any(whole)) {
    return(pieces)
  }
  alternatives <- draw$at(seq_along(at))
  chances <- matrix(rep_len(alternatives$chances, length(alternatives$values[[1]])), length(at))
  values <- lapply(alternatives$values, matrix, length(at))
  means <- vapply(values, function(part) rowSums(chances * part), numeric(length(at)))
  drawn <- vapply(block$fills, function(fill) as.double(fill$column[rows]), numeric(length(at)))
  expected <- spline_shares(step)$expected[, share_positions(step, block$fills), drop = FALSE]
  # To the centre that the working model gives the places `source`, from that of the general way.
  towards <- function(source) {
    centres <- drawn - (drawn - means) * draw$inflation
    gaps <- (take(expected, source) * breakdown$total[at] - centres) * whole
    as.vector(joint_tilts(values, chances, gaps))
  }
  recipient <- as.vector(row(chances))
  pieces[[2]]$moves <- pieces[[2]]$moves +
    take(own, recipient) * towards(at) -
    take(handed, recipient) * towards(breakdown$donor[at])
  pieces
}

# The transpose of correct_passing().
passing_moves <- function(block, context) {
  imp <- context$imp
  if (!any(block$inside[unlist(pluck(block$fills, "rows"))])) {
    return(list())
  }
  draw <- passing_alternatives(imp, block)
  check_carrier_limit(length(draw$others), ncol(context$rises(1L)))
  weights <- context$weights[draw$rows]
  noise <- weights * draw$inflation * (context$rises(draw$donor) - context$rises(draw$rows))
  own <- as.vector(row(draw$others))
  moves <- take(noise, own) / -alternative_count
  fills <- modelled_fills(imp, block)
  tilts <- if (length(fills) > 0) donor_tilts(imp, fills, draw)
  for (one in seq_along(fills)) {
    changes <- prediction_changes(imp, fills[[one]], context)
    changes <- aliased_to_zero(take(changes, match(draw$rows, fills[[one]]$rows)))
    moves <- moves + take(weights * changes, own) * as.vector(tilts[[one]])
  }
  drawn <- lapply(block$fills, function(fill) fill$column[draw$rows])
  list(
    list(rows = draw$rows, values = drawn, moves = noise),
    list(rows = draw$rows[own], values = draw$values, moves = moves)
  )
}

# The transpose of correct_fractional().
residual_moves <- function(block, context) {
  imp <- context$imp
  fill <- block$fills[[1]]
  inside <- which(block$inside[fill$rows])
  table <- fraction_table(imp, fill, inside)
  own <- match(table$recipient, inside)
  average <- function(values) sum_by(values * table$fraction, own, length(inside))
  residuals <- fill$residuals[match(table$donor, step_of(imp, fill)$rows)]
  rises <- context$rises(table$donor)
  slope <- context$model_changes(fill$at[inside]) - average(rises * residuals)
  tilt <- ratio_or_zero(residuals, average(residuals^2)[own])
  moves <- rises - take(average(rises), own) + take(slope, own) * tilt
  rows <- fill$rows[table$recipient]
  list(list(
    rows = rows,
    values = list(table$value),
    moves = moves * (context$weights[rows] * table$fraction)
  ))
}
