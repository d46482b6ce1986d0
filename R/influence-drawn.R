# What drawn cells add to the linearized values: each recipient hands its noise back to its donor.

# For each recipient: how far its value lies from the mean over its alternatives, and the slope of
# the block's columns on the item. `numbers` puts the item's values on the scale of its model.
alternative_moments <- function(block, draw, rows, context, numbers = NULL) {
  fill <- block$fills[[1]]
  inflation <- draw$inflation %||% rep(1, length(rows))
  if (block$bare && !is.null(draw$mean)) {
    slope <- matrix(as.double(block$inside[rows]))
    return(list(
      noise = slope * ((fill$column[rows] - draw$mean) * inflation),
      slope = slope,
      nonresponse = squares(slope, rows, context, draw$variance * inflation^2)
    ))
  }
  noise <- slope <- matrix(0, length(rows), length(block$columns))
  variance <- numeric(length(rows))
  nonresponse <- NULL
  for (chunk in in_chunks(
    which(block$inside[rows]),
    chunk_cells / (alternative_count * ncol(noise))
  )) {
    if (length(chunk) == 0) {
      next
    }
    moments <- chunk_moments(block, draw, rows[chunk], chunk, context, numbers, inflation[chunk])
    noise[chunk, ] <- moments$noise * inflation[chunk]
    slope[chunk, ] <- moments$slope
    variance[chunk] <- moments$variance
    nonresponse <- add_squares(nonresponse, moments$nonresponse)
  }
  list(noise = noise, slope = slope, variance = variance, nonresponse = nonresponse)
}

chunk_moments <- function(block, draw, rows, chunk, context, numbers, inflation) {
  alternatives <- draw$at(chunk)
  chances <- alternatives$chances
  count <- length(alternatives$values[[1]]) / length(rows)
  total <- function(values) {
    dim(values) <- c(length(rows), count)
    drop(values %*% rep(1, count))
  }
  if (!is.null(numbers)) {
    values <- numbers(alternatives$values[[1]])
    # Measured from the first alternative, so that equal values give a variance of exactly 0.
    origin <- values[seq_along(rows)]
    centre <- total((values - origin) * chances)
    values <- values - origin - centre
    pulls <- values * chances
    variance <- total(pulls * values)
  }
  repeated <- rep.int(rows, count)
  deviations <- block$evaluate(repeated, alternatives$values)
  own <- block$evaluate(rows)
  if (!is.finite(sum(deviations, own))) {
    changes <- deviations - own[rep.int(seq_along(rows), count), , drop = FALSE]
    deviations <- defined_changes(block, changes, chances)
    own[] <- 0
  }
  # Column by column, each row's own value is recycled over its alternatives without a copy.
  shift <- slope <- matrix(0, length(rows), ncol(own))
  for (column in seq_len(ncol(own))) {
    changes <- deviations[, column] - own[, column]
    shift[, column] <- total(changes * chances)
    deviations[, column] <- changes <- changes - shift[, column]
    if (!is.null(numbers)) {
      slope[, column] <- ratio_or_zero(total(changes * pulls), variance)
    }
  }
  nonresponse <- squares(deviations, repeated, context, chances * inflation^2)
  if (is.null(numbers)) {
    return(list(noise = -shift, slope = 0, variance = 0, nonresponse = nonresponse))
  }
  if (!is.null(draw$mean)) {
    # The pool's own mean and variance replace the quantiles', which makes linear terms exact.
    shift <- shift + slope * (draw$mean[chunk] - origin - centre)
    nonresponse <- add_squares(
      add_squares(nonresponse, squares(slope * inflation, rows, context, draw$variance[chunk])),
      squares(slope * inflation, rows, context, variance),
      -1
    )
  }
  list(noise = -shift, slope = slope, variance = variance, nonresponse = nonresponse)
}

# The item's values as the numbers that its model saw, or NULL if it has no such scale.
number_scale <- function(imp, block) {
  fill <- block$fills[[1]]
  if (length(block$fills) > 1) {
    return(NULL)
  }
  if (!is_categorical(fill$column)) {
    return(as_numbers)
  }
  if (is.null(step_of(imp, fill)$model)) {
    return(NULL)
  }
  observed <- observed_values(imp, fill)
  reference <- observed[category_codes(observed)$first[1]]
  function(values) as.double(values != reference)
}

correct_drawn <- function(block, context) {
  imp <- context$imp
  fill <- block$fills[[1]]
  draw <- alternatives_of(imp, block$fills)
  numbers <- number_scale(imp, block)
  moments <- alternative_moments(block, draw, fill$rows, context, numbers)
  balance <- if (!is.null(fill$cell)) {
    remove_balanced_noise(fill, balance_axes(imp, block, draw, moments, numbers), moments, context)
  }
  has_model <- !is.null(step_of(imp, fill)$model)
  entries <- list(
    entry(fill$rows, -moments$noise),
    hand_back(fill, balance$noise %||% moments$noise, context),
    # The model's derivative counts the pool's mean residual too.
    if (has_model && !is.null(draw$residuals)) {
      pool_entry(fill, draw$chances * draw$residuals, -moments$slope * draw$scale, context)
    }
  )
  list(
    entries = c(Filter(Negate(is.null), entries), balance$entries),
    nonresponse = moments$nonresponse,
    slopes = if (has_model) drawn_slopes(fill, moments$slope, context),
    loading = if (!is.null(numbers)) -moments$slope * sqrt(draw$variance %||% moments$variance)
  )
}

# A matched value moves with the gap between the recipient's prediction and its donor's.
drawn_slopes <- function(fill, slope, context) {
  if (!kind_of(fill)$matched) {
    return(list(fill = fill$id, at = fill$at, values = list(slope)))
  }
  step <- step_of(context$imp, fill)
  donors <- hand_back(fill, -slope, context)
  places <- scatter_rows(seq_along(step$rows), step$rows, length(context$weights))[donors$rows]
  list(
    fill = fill$id,
    at = c(fill$at, places),
    values = list(rbind(slope, donors$values)),
    groups = c(context$groups[fill$rows], donors$groups)
  )
}
