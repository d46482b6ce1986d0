# What drawn cells add to the linearized values: each recipient hands its noise back to its donor.

# For each recipient: how far its value lies from the mean over its alternatives, and the slope of
# the unit's columns on the item. `numbers` puts the item's values on the scale of its model.
alternative_moments <- function(unit, draw, rows, context, numbers = NULL) {
  part <- unit$parts[[1]]
  if (unit$bare && !is.null(draw$mean)) {
    slope <- matrix(as.double(unit$inside[rows]))
    return(list(
      noise = slope * (part$column[rows] - draw$mean),
      slope = slope,
      spread = squares(slope, rows, context, draw$variance)
    ))
  }
  noise <- slope <- matrix(0, length(rows), length(unit$columns))
  variance <- numeric(length(rows))
  spread <- NULL
  for (chunk in in_chunks(
    which(unit$inside[rows]),
    chunk_cells / (alternative_count * ncol(noise))
  )) {
    if (length(chunk) == 0) {
      next
    }
    found <- chunk_moments(unit, draw, rows[chunk], chunk, context, numbers)
    noise[chunk, ] <- found$noise
    slope[chunk, ] <- found$slope
    variance[chunk] <- found$variance
    spread <- add_squares(spread, found$spread)
  }
  list(noise = noise, slope = slope, variance = variance, spread = spread)
}

chunk_moments <- function(unit, draw, rows, chunk, context, numbers) {
  found <- draw$at(chunk)
  count <- length(found$values[[1]]) / length(rows)
  own <- rep.int(seq_along(rows), count)
  average <- function(values) {
    sums <- vapply(
      seq_len(NCOL(values)),
      function(column) {
        .rowSums(
          (if (NCOL(values) == 1) values else values[, column]) * found$chances,
          length(rows),
          count
        )
      },
      numeric(length(rows))
    )
    matrix(sums, length(rows))
  }
  # An alternative at which the term does not exist counts as no change.
  changes <- known_or_zero(
    unit$evaluate(rows[own], found$values) - unit$evaluate(rows)[own, , drop = FALSE]
  )
  shift <- average(changes)
  deviations <- changes - shift[own, , drop = FALSE]
  spread <- squares(deviations, rows[own], context, found$chances)
  if (is.null(numbers)) {
    return(list(noise = -shift, slope = 0, variance = 0, spread = spread))
  }
  values <- numbers(found$values[[1]])
  # Measured from the first alternative, so that equal values give a variance of exactly 0.
  origin <- values[seq_along(rows)]
  centre <- as.vector(average(values - origin))
  values <- values - origin - centre
  variance <- as.vector(average(values^2))
  slope <- known_or_zero(average(deviations * values) / variance)
  if (!is.null(draw$mean)) {
    # The pool's own mean and variance replace the quantiles', which makes linear terms exact.
    shift <- shift + slope * (draw$mean[chunk] - origin - centre)
    spread <- add_squares(
      add_squares(spread, squares(slope, rows, context, draw$variance[chunk])),
      squares(slope, rows, context, variance),
      -1
    )
  }
  list(noise = -shift, slope = slope, variance = variance, spread = spread)
}

# The item's values as the numbers that its model saw, or NULL if it has no such scale.
number_scale <- function(imp, unit) {
  part <- unit$parts[[1]]
  if (length(unit$parts) > 1) {
    return(NULL)
  }
  if (!is_categorical(part$column)) {
    return(as_numbers)
  }
  if (is.null(step_of(imp, part)$model)) {
    return(NULL)
  }
  observed <- observed_values(imp, part)
  reference <- observed[category_codes(observed)$first[1]]
  function(values) as.double(values != reference)
}

correct_drawn <- function(unit, context) {
  imp <- context$imp
  part <- unit$parts[[1]]
  draw <- kind_of(part)$alternatives(imp, unit$parts)
  numbers <- number_scale(imp, unit)
  moments <- alternative_moments(unit, draw, part$rows, context, numbers)
  balance <- if (!is.null(part$cell)) {
    remove_balanced_noise(imp, unit, draw, moments, numbers, context)
  }
  has_model <- !is.null(step_of(imp, part)$model)
  entries <- list(
    entry(part$rows, -moments$noise),
    hand_back(part, balance$noise %||% moments$noise, context$weights),
    balance$entry
  )
  if (!is.null(draw$residuals) && (has_model || !is.null(balance))) {
    # Balance passes on the pool's mean residual, which the model's derivative has counted already.
    along <- (balance$slope %||% 0) - has_model * moments$slope
    entries <- c(
      entries,
      list(pool_entry(imp, part, draw$chances * draw$residuals, along * draw$scale))
    )
  }
  list(
    entries = Filter(Negate(is.null), entries),
    spread = moments$spread,
    slopes = if (has_model) drawn_slopes(imp, part, moments$slope),
    loading = if (!is.null(numbers)) -moments$slope * sqrt(draw$variance %||% moments$variance)
  )
}

# Each donor gets its recipients' noise, in proportion to their weights. With no donor it stays.
hand_back <- function(part, noise, weights) {
  if (is.null(part$donor)) {
    return(entry(part$rows, noise, counted = TRUE))
  }
  weighted <- noise * weights[part$rows]
  donors <- part$donor
  if (length(part$mixed$at) > 0) {
    shared <- weighted[part$mixed$at, , drop = FALSE] * part$mixed$share
    weighted[part$mixed$at, ] <- weighted[part$mixed$at, ] - shared
    weighted <- rbind(weighted, shared)
    donors <- c(donors, part$mixed$donor)
  }
  rows <- unique(donors)
  entry(rows, unname(rowsum(weighted, donors, reorder = FALSE)) / weights[rows], counted = TRUE)
}

# Each donor's `pull` on its class's mean, times the class's weighted total of `slopes`.
pool_entry <- function(imp, part, pull, slopes) {
  step <- step_of(imp, part)
  classes <- part_classes(imp, part)
  totals <- sum_by(slopes * step$weights[part$at], classes$codes[part$at], classes$count)
  entry(step$rows, totals[classes$codes, , drop = FALSE] * (pull / step$weights), counted = TRUE)
}

# A balanced draw has no noise along the drawn residuals, so that part is regressed out.
remove_balanced_noise <- function(imp, unit, draw, moments, numbers, context) {
  part <- unit$parts[[1]]
  balanced <- !is.na(part$cell)
  cell <- match(part$cell, unique(part$cell))
  mass <- context$weights[part$rows]^2 * balanced
  if (is.null(numbers)) {
    return(remove_level_noise(imp, unit, draw, moments$noise, cell, mass))
  }
  drawn <- numbers(part$column[part$rows]) - draw$mean
  # A lone recipient's mixture has no residual. A trace of the expected slope then decides.
  trace <- 1e-10 * draw$variance
  total <- function(values) sum_by(values * mass, cell, max(cell))
  slope <- known_or_zero(
    total(moments$noise * drawn + moments$slope * trace) / as.vector(total(drawn^2 + trace))
  )
  slope <- slope[cell, , drop = FALSE] * balanced
  list(noise = moments$noise - slope * drawn, slope = slope)
}

remove_level_noise <- function(imp, unit, draw, noise, cell, mass) {
  part <- unit$parts[[1]]
  step <- step_of(imp, part)
  classes <- part_classes(imp, part)
  observed <- observed_values(imp, part)
  found <- category_codes(observed)
  levels <- observed[found$first]
  shares <- known_or_zero(level_shares(found$codes, draw$chances, classes$codes, classes$count))
  drawn <- match(part$column[part$rows], levels)
  pulled <- 0
  slopes <- level_slopes(unit, levels)
  for (level in seq_along(levels)) {
    slope <- known_or_zero(mean_by(slopes[[level]], mass, cell, max(cell)))[cell, , drop = FALSE] *
      (mass > 0)
    share <- shares[classes$codes, level]
    noise <- noise - slope * ((drawn == level) - share[part$at])
    pulled <- pulled +
      pool_entry(imp, part, draw$chances * (found$codes %in% level - share), slope)$values
  }
  list(noise = noise, entry = entry(step$rows, pulled, counted = TRUE))
}

# A matched value moves with the gap between the recipient's prediction and its donor's.
drawn_slopes <- function(imp, part, slope) {
  if (part$kind != "neighbour") {
    return(list(part = part$id, at = part$at, values = list(slope)))
  }
  step <- step_of(imp, part)
  donors <- hand_back(part, -slope, spread(step$weights, step$rows, row_count(imp)))
  places <- spread(seq_along(step$rows), step$rows, row_count(imp))[donors$rows]
  list(part = part$id, at = c(part$at, places), values = list(rbind(slope, donors$values)))
}
