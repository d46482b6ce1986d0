# How a block's columns move with the values of its cells.

# The block's slope in each recipient's value, or NULL if it is not a straight line. It is tried at
# both ends of the item's range, and at observed values, which would show up any threshold.
linear_slopes <- function(imp, block, fill = block$fills[[1]], rows = fill$rows) {
  if (block$bare) {
    return(matrix(as.double(block$inside[rows])))
  }
  observed <- unique(stats::na.omit(as.double(observed_values(imp, fill))))
  ends <- range(observed)
  if (ends[1] == ends[2]) {
    ends[2] <- ends[1] + max(1, abs(ends[1]))
  }
  at <- function(which, values) block$evaluate(rows[which], list(values), fill$id)
  everyone <- seq_along(rows)
  own <- block$evaluate(rows)
  low <- at(everyone, rep(ends[1], length(rows)))
  high <- at(everyone, rep(ends[2], length(rows)))
  slopes <- (high - low) / diff(ends)
  on_line <- function(which, values, actual) {
    expected <- low[which, , drop = FALSE] + slopes[which, , drop = FALSE] * (values - ends[1])
    size <- abs(low[which, , drop = FALSE]) + abs(high[which, , drop = FALSE]) + abs(actual)
    all(
      is.na(own[which, , drop = FALSE]) |
        is_true(abs(actual - expected) <= 1e-8 * size & is.finite(size))
    )
  }
  probes <- c(mean(ends), observed[unique(round(seq(1, length(observed), length.out = 2000)))])
  inside <- which(block$inside[rows])
  probed <- rep_len(
    inside,
    if (length(inside) > 0) max(length(probes), min(length(inside), 2000)) else 0
  )
  probes <- rep_len(probes, length(probed))
  if (on_line(everyone, fill$column[rows], own) && on_line(probed, probes, at(probed, probes))) {
    known_or_zero(slopes)
  }
}

# For a category: each level's value, less the mean over the levels.
level_slopes <- function(block, levels) {
  rows <- block$fills[[1]]$rows
  by_level <- lapply(seq_along(levels), function(level) {
    known_or_zero(block$evaluate(rows, list(rep(levels[level], length(rows)))))
  })
  lapply(by_level, `-`, Reduce(`+`, by_level) / length(by_level))
}

smooth_slopes <- function(imp, block) {
  fill <- block$fills[[1]]
  if (has_level_fractions(fill)) {
    return(level_slopes(block, fill$levels))
  }
  list(linear_slopes(imp, block) %||% secant_slopes(block))
}

# For a statistic that is let through although it is not linear: the slope over one residual SD.
secant_slopes <- function(block) {
  fill <- block$fills[[1]]
  step <- sqrt(fill$variance)
  at <- function(by) block$evaluate(fill$rows, list(fill$column[fill$rows] + by))
  known_or_zero((at(step) - at(-step)) / (2 * step))
}

# Whether the effect of one fill's value on the block depends on the other's.
interact <- function(imp, block, first, second) {
  rows <- which(block$inside)
  rows <- rows[unique(round(seq(1, length(rows), length.out = 1000)))]
  # Each row's own value, then values that reach every corner of both items' distributions.
  other <- function(fill, stride) {
    known <- sort(fill$column[step_of(imp, fill)$rows], method = "radix")
    known[round(seq(1, length(known), length.out = 97))][(seq_len(20 * 97) * stride) %% 97 + 1][
      seq_len(length(rows) * repeats) %% (20 * 97) + 1
    ]
  }
  repeats <- ceiling(1000 / length(rows))
  moved <- list(other(first, 1), other(second, 37))
  rows <- rep(rows, repeats)
  kept <- list(first$column[rows], second$column[rows])
  at <- function(one, two) block$evaluate(rows, list(one, two), c(first$id, second$id))
  corners <- list(
    at(moved[[1]], moved[[2]]),
    at(moved[[1]], kept[[2]]),
    at(kept[[1]], moved[[2]]),
    at(kept[[1]], kept[[2]])
  )
  twist <- corners[[1]] - corners[[2]] - corners[[3]] + corners[[4]]
  any(abs(twist) > 1e-9 * Reduce(`+`, lapply(corners, abs)), na.rm = TRUE)
}
