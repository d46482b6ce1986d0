# The moments of a drawn value: weighted sums of the changes in a term, were the recipient to get
# each of its alternatives instead.
#
# `draw` is as alternatives_of() gives it, with the recipients' `rows`. It may also have:
#
# numbers    a function that puts the item's values on the scale of its model
# tilts      by name, the weights of further moments, with a row for each recipient
# household  a code for each recipient, shared by those that take one donor together

# The `values` and `chances` of the alternatives of the recipients `which`, and the `weights` of
# each moment on them. The `shift` is how far the term's mean over the alternatives lies from the
# term. For a number there are also the term's `slope` in the item, and the item's `variance`.
#
# For replicates, `changes` are those that they must make in each moment. The slope's weights are
# then spread out, so that small moves are enough.
moment_weights <- function(draw, which, changes = NULL) {
  found <- draw$at(which)
  found$chances <- with_rows(rep_len(found$chances, length(found$values[[1]])), length(which))
  found$inflation <- draw$inflation[which] %||% 1
  found$weights <- c(list(shift = found$chances), lapply(draw$tilts, take, which))
  if (!is.null(draw$numbers)) {
    # Measured from the first alternative, so that equal values give a variance of exactly 0.
    values <- with_rows(draw$numbers(found$values[[1]]), length(which))
    from_first <- values - values[, 1]
    centre <- row_totals(found$chances * from_first)
    deviations <- from_first - centre
    pulls <- found$chances * deviations
    found$variance <- row_totals(pulls * deviations)
    # The pool's own mean replaces that of its quantiles, which makes linear terms exact.
    found$gap <- if (!is.null(draw$mean)) draw$mean[which] - values[, 1] - centre
    found$weights$slope <- if (is.null(changes)) {
      pulls * ratio_or_zero(1, found$variance)
    } else {
      largest <- row_maxima(abs(
        (changes$slope %||% 0) + changes$noise * noise_factors(found)$slope
      ))
      widened_slope_weights(deviations, found$chances, largest)
    }
  }
  found
}

# A recipient's noise is its term less the mean over its pool. That is these multiples of the
# moments in `found`.
noise_factors <- function(found) {
  list(shift = -found$inflation, slope = -found$inflation * (found$gap %||% 0))
}

# From the other `moments`, or its weights from theirs.
noise_from <- function(moments, found) {
  factors <- noise_factors(found)
  moments$shift * factors$shift + (moments[["slope"]] %||% 0) * factors$slope
}

# The most of a recipient's weight that a replicate may move to follow a change in its model.
most_tilt <- 0.25

# Moves of weight between each row's values that raise their mean by 1. Where their `deviations` are
# too small for the `largest` change, the farthest value is given a larger chance.
widened_slope_weights <- function(deviations, chances, largest) {
  farthest <- cbind(seq_len(nrow(deviations)), max.col(abs(deviations), "first"))
  lacking <- pmax((largest / most_tilt)^2 - rowSums(chances * deviations^2), 0)
  added <- pmin(ratio_or_zero(lacking, deviations[farthest]^2), 0.5)
  chances <- chances * (1 - added)
  chances[farthest] <- chances[farthest] + added
  deviations <- deviations - rowSums(chances * deviations)
  ratio_or_zero(chances * deviations, rowSums(chances * deviations^2))
}

# The term set's `moments`, not yet weighted, with a row for each recipient; the item's `variance`
# in each; and the `nonresponse` variance.
alternative_moments <- function(term_set, draw, context) {
  rows <- draw$rows
  if (term_set$bare && !is.null(draw$mean)) {
    return(item_moments(term_set, draw, context))
  }
  names <- c("noise", if (!is.null(draw$numbers)) "slope", names(draw$tilts))
  moments <- rlang::rep_named(names, list(matrix(0, length(rows), length(term_set$columns))))
  variance <- numeric(length(rows))
  nonresponse <- NULL
  for (chunk in recipient_chunks(term_set, draw)) {
    found <- chunk_moments(term_set, draw, chunk, context)
    for (name in names) {
      moments[[name]][chunk, ] <- found$moments[[name]]
    }
    variance[chunk] <- found$variance %||% 0
    nonresponse <- add_squares(nonresponse, found$nonresponse)
  }
  list(moments = moments, variance = variance, nonresponse = nonresponse)
}

# Where the term is the item itself, its moments need no alternatives.
item_moments <- function(term_set, draw, context) {
  slope <- matrix(as.double(term_set$inside[draw$rows]))
  inflation <- draw$inflation %||% 1
  noise <- slope * ((term_set$fills[[1]]$column[draw$rows] - draw$mean) * inflation)
  list(
    moments = list(noise = noise, slope = slope),
    nonresponse = squares(slope, draw$rows, context, draw$variance * inflation^2)
  )
}

# The recipients inside a term set, a few at a time, with each household whole.
recipient_chunks <- function(term_set, draw) {
  inside <- which(term_set$inside[draw$rows])
  size <- chunk_size / (alternative_count * length(term_set$columns))
  if (is.null(draw$household)) {
    return(Filter(length, in_chunks(inside, size)))
  }
  split(inside, cumsum(!duplicated(draw$household[inside])) %/% size)
}

chunk_moments <- function(term_set, draw, chunk, context) {
  rows <- draw$rows[chunk]
  found <- moment_weights(draw, chunk)
  count <- ncol(found$chances)
  repeated <- rep.int(rows, count)
  deviations <- term_set$evaluate(repeated, found$values)
  own <- term_set$evaluate(rows)
  if (!is.finite(sum(deviations, own))) {
    changes <- deviations - take(own, rep.int(seq_along(rows), count))
    deviations <- defined_changes(term_set, changes, found$chances)
    own[] <- 0
  }
  moments <- lapply(found$weights, function(weights) array(0, dim(own)))
  # Column by column, each row's own value is recycled over its alternatives without a copy.
  for (column in seq_len(ncol(own))) {
    changes <- deviations[, column] - own[, column]
    for (name in names(moments)) {
      moments[[name]][, column] <- row_totals(changes * found$weights[[name]])
    }
    deviations[, column] <- changes - moments$shift[, column]
  }
  moments$noise <- noise_from(moments, found)
  together <- if (!is.null(draw$household)) {
    draw$household[chunk] + rep(seq_len(count) - 1, each = length(chunk)) * length(draw$household)
  }
  chances <- found$chances * found$inflation^2
  dim(chances) <- NULL
  nonresponse <- squares(deviations, repeated, context, chances, together)
  if (!is.null(draw$mean)) {
    # The pool's own variance replaces that of its quantiles too.
    along <- function(variance) squares(moments$slope * found$inflation, rows, context, variance)
    nonresponse <- add_squares(nonresponse, along(draw$variance[chunk]))
    nonresponse <- add_squares(nonresponse, along(found$variance), -1)
  }
  list(moments = moments, variance = found$variance, nonresponse = nonresponse)
}

# The transpose of alternative_moments(). Weight moves to the alternatives, from the drawn values.
alternative_moves <- function(term_set, draw, changes) {
  inside <- which(term_set$inside[draw$rows])
  if (length(inside) == 0) {
    return(list())
  }
  rows <- draw$rows[inside]
  changes <- lapply(changes, take, inside)
  found <- moment_weights(draw, inside, changes)
  check_replicate_file_limit(length(found$chances), ncol(changes$noise))
  found$weights$noise <- noise_from(found$weights, found)
  own <- as.vector(row(found$chances))
  moves <- 0
  for (name in intersect(names(found$weights), names(changes))) {
    moves <- moves + take(changes[[name]], own) * as.vector(found$weights[[name]])
  }
  drawn <- lapply(term_set$fills, function(fill) fill$column[rows])
  list(
    list(rows = rows, values = drawn, moves = changes$noise * found$inflation),
    list(rows = rows[own], values = found$values, moves = moves)
  )
}
