# What smooth cells add to the linearized values.
#
# A correction is a list, with any of:
# entries  psi - u, for some rows
# slopes   how the unit's columns move with each recipient's value, for the model's derivative
# spread   the variance of the recipients' own values, as squares() gives it
# loading  for a number: minus each recipient's slope times its residual standard deviation

# `counted` entries are a respondent's own error, magnified, and so enter the nonresponse variance.
entry <- function(rows, values, counted = FALSE) {
  list(rows = rows, values = values, counted = counted)
}

# The sums of squares of `values`, under both masses: f w^2 ("removed") and w^2 ("whole").
squares <- function(values, rows, context, chances = 1) {
  weighted <- values * (take(context$weights, rows) * sqrt(chances))
  fractions <- if (length(context$fractions) > 1) {
    take(context$fractions, rows)
  } else {
    context$fractions
  }
  whole <- crossprod(weighted)
  list(
    removed = if (length(fractions) == 1) {
      fractions * whole
    } else {
      crossprod(weighted * sqrt(fractions))
    },
    whole = whole
  )
}

add_squares <- function(first, second, sign = 1) {
  if (is.null(first)) {
    second
  } else {
    list(removed = first$removed + sign * second$removed, whole = first$whole + sign * second$whole)
  }
}

# The recipients' values, or their fractions with a column for each level.
smooth_cells <- function(part) if (part$kind == "levels") part$fractions else part$column[part$rows]

known_or_zero <- function(values) {
  if (!is.finite(sum(values))) {
    values[!is.finite(values)] <- 0
  }
  values
}

# The unit's slope in each recipient's value, or NULL if it is not a straight line. It is tried at
# both ends of the item's range, and at observed values, which would show up any threshold.
linear_slopes <- function(imp, unit, part = unit$parts[[1]], rows = part$rows) {
  if (unit$bare) {
    return(matrix(as.double(unit$inside[rows])))
  }
  observed <- unique(stats::na.omit(as.double(observed_values(imp, part))))
  ends <- range(observed)
  if (ends[1] == ends[2]) {
    ends[2] <- ends[1] + max(1, abs(ends[1]))
  }
  at <- function(which, values) unit$evaluate(rows[which], list(values), part$id)
  everyone <- seq_along(rows)
  own <- unit$evaluate(rows)
  low <- at(everyone, rep(ends[1], length(rows)))
  high <- at(everyone, rep(ends[2], length(rows)))
  slopes <- (high - low) / diff(ends)
  on_line <- function(which, values, found) {
    expected <- low[which, , drop = FALSE] + slopes[which, , drop = FALSE] * (values - ends[1])
    size <- abs(low[which, , drop = FALSE]) + abs(high[which, , drop = FALSE]) + abs(found)
    all(
      is.na(own[which, , drop = FALSE]) |
        is_true(abs(found - expected) <= 1e-8 * size & is.finite(size))
    )
  }
  probes <- c(mean(ends), observed[unique(round(seq(1, length(observed), length.out = 2000)))])
  inside <- which(unit$inside[rows])
  probed <- rep_len(
    inside,
    if (length(inside) > 0) max(length(probes), min(length(inside), 2000)) else 0
  )
  probes <- rep_len(probes, length(probed))
  if (on_line(everyone, part$column[rows], own) && on_line(probed, probes, at(probed, probes))) {
    known_or_zero(slopes)
  }
}

# For a category: each level's value, less the mean over the levels.
level_slopes <- function(unit, levels) {
  rows <- unit$parts[[1]]$rows
  found <- lapply(seq_along(levels), function(level) {
    known_or_zero(unit$evaluate(rows, list(rep(levels[level], length(rows)))))
  })
  lapply(found, `-`, Reduce(`+`, found) / length(found))
}

smooth_slopes <- function(imp, unit) {
  part <- unit$parts[[1]]
  if (part$kind == "levels") {
    return(level_slopes(unit, part$levels))
  }
  list(linear_slopes(imp, unit) %||% secant_slopes(unit))
}

# For a statistic that is let through although it is not linear: the slope over one residual SD.
secant_slopes <- function(unit) {
  part <- unit$parts[[1]]
  step <- sqrt(part$variance)
  at <- function(by) unit$evaluate(part$rows, list(part$column[part$rows] + by))
  known_or_zero((at(step) - at(-step)) / (2 * step))
}

refitted_slopes <- function(part, values) {
  list(part = part$id, at = part$at, values = values, refitted = TRUE)
}

correct_value <- function(unit, context) {
  part <- unit$parts[[1]]
  slopes <- smooth_slopes(context$imp, unit)
  loading <- -slopes[[1]] * sqrt(part$variance)
  list(
    slopes = refitted_slopes(part, slopes),
    spread = squares(loading, part$rows, context),
    loading = loading
  )
}

correct_levels <- function(unit, context) {
  part <- unit$parts[[1]]
  slopes <- smooth_slopes(context$imp, unit)
  shares <- lapply(seq_along(slopes), function(level) part$fractions[, level])
  expected <- Reduce(`+`, Map(`*`, slopes, shares))
  spreads <- Map(
    function(slope, share) squares(slope - expected, part$rows, context, share),
    slopes,
    shares
  )
  list(slopes = refitted_slopes(part, slopes), spread = Reduce(add_squares, spreads))
}

# Each donor answers for its residual in every recipient. The part of that which is linear in the
# residual is already in the model's derivative.
correct_fractional <- function(unit, context) {
  imp <- context$imp
  if (!needs_fractions(imp, unit)) {
    return(correct_value(unit, context))
  }
  part <- unit$parts[[1]]
  step <- step_of(imp, part)
  slope <- matrix(0, length(part$rows), length(unit$columns))
  handed <- matrix(0, length(step$rows), length(unit$columns))
  spread <- NULL
  each_fraction_chunk(imp, unit, function(table, found, chunk) {
    own <- match(table$recipient, chunk)
    donor <- match(table$donor, step$rows)
    rows <- part$rows[table$recipient]
    average <- function(values) rowsum(values * table$fraction, own, reorder = FALSE)
    found <- known_or_zero(found)
    deviations <- found - average(found)[own, , drop = FALSE]
    residuals <- part$residuals[donor]
    slope[chunk, ] <<- known_or_zero(
      average(deviations * residuals) / as.vector(average(residuals^2))
    )
    bends <- deviations - slope[table$recipient, , drop = FALSE] * residuals
    handed <<- handed +
      sum_by(bends * (table$fraction * context$weights[rows]), donor, length(step$rows))
    spread <<- add_squares(spread, squares(deviations, rows, context, table$fraction))
  })
  list(
    entries = list(entry(step$rows, handed / step$weights, counted = TRUE)),
    slopes = refitted_slopes(part, list(slope)),
    spread = spread
  )
}
