# What else each recipient of a drawn fill could have got.
#
# Each function returns a list. `at(which)` gives, for those recipients, `values` (a vector for each
# fill: every recipient's first alternative, then its second, and so on) and their probabilities,
# `chances`, in the same order. For one numeric item, `mean` and `variance` are exact. If it was
# drawn from a pool of donors, `residuals` and `chances` are that pool's. Any `inflation` multiplies
# each recipient's deviation from its mean.

# The chance of each of an item's two extremes among the alternatives: enough to define a slope
# where all the others agree, and too little to move a mean.
end_chance <- 1e-12

# The `donors` that stand for each class's pool, and their `chances`, with a row for each class.
# They are `size` equally likely quantiles, or the exact distribution if that has few values. The
# smallest and largest values are added with a tiny chance, so that a slope exists whenever the
# values differ.
pool_table <- function(values, chances, class, classes, size = alternative_count) {
  donors <- which(chances > 0)
  donors <- donors[order(class[donors], values[donors], method = "radix")]
  own <- class[donors]
  present <- unique(own)
  own <- match(own, present)
  # Each class's cumulative share runs from its number less one to its number.
  cumulative <- cumsum(chances[donors])
  last <- cumsum(tabulate(own))
  first <- c(1L, utils::head(last, -1) + 1L)
  midpoints <- outer((seq_len(size) - 0.5) / size, seq_along(present) - 1, "+")
  picks <- findInterval(midpoints, cumulative) + 1L
  picks <- pmin(pmax(picks, rep(first, each = size)), rep(last, each = size))
  picks <- rbind(matrix(picks, size), first, last)
  probabilities <- c(rep((1 - 2 * end_chance) / size, size), end_chance, end_chance)
  probabilities <- matrix(probabilities, size + 2, length(present))

  ends <- which(c(diff(own) != 0 | diff(values[donors]) != 0, TRUE))
  runs <- tabulate(own[ends])
  exact <- runs[own[ends]] <= size
  slots <- cbind(sequence(runs), own[ends])[exact, , drop = FALSE]
  probabilities[, runs <= size] <- 0
  probabilities[slots] <- diff(c(0, cumulative[ends]))[exact]
  picks[slots] <- ends[exact]
  used <- rowSums(probabilities) > 0
  lookup <- match(seq_len(classes), present)
  list(
    donors = t(matrix(donors[picks], size + 2)[used, lookup, drop = FALSE]),
    chances = t(probabilities[used, lookup, drop = FALSE])
  )
}

# The table is built only if it is asked for: a plain mean or total never needs it.
pool_lookup <- function(values, chances, classes, recipients, size = alternative_count) {
  table <- NULL
  function(which) {
    if (is.null(table)) {
      table <<- pool_table(values, chances, classes$codes, classes$count, size)
    }
    own <- classes$codes[recipients[which]]
    list(
      donors = as.vector(table$donors[own, , drop = FALSE]),
      chances = as.vector(table$chances[own, , drop = FALSE])
    )
  }
}

residual_alternatives <- function(imp, fills) {
  fill <- fills[[1]]
  classes <- fill_classes(imp, fill)
  chances <- pool_chances(fill$chances, classes$codes, classes$count)
  # A row that cannot give has no residual.
  residuals <- replace(fill$residuals, chances == 0, 0)
  scale <- rep_len(fill$scale %||% 1, length(fill$rows))
  lookup <- pool_lookup(residuals, chances, classes, fill$at)
  list(
    at = function(which) {
      picks <- lookup(which)
      values <- fill$prediction[which] + scale[which] * residuals[picks$donors]
      list(values = list(values), chances = picks$chances)
    },
    mean = fill$prediction,
    scale = scale,
    residuals = residuals,
    chances = chances,
    variance = scale^2 *
      sum_by(chances * residuals^2, classes$codes, classes$count)[classes$codes[fill$at]]
  )
}

hotdeck_alternatives <- function(imp, fills) {
  fill <- fills[[1]]
  classes <- fill_classes(imp, fill)
  lacking <- lacking_any(fills)
  chances <- pool_chances(replace(fill$chances, lacking, 0), classes$codes, classes$count)
  observed <- lapply(fills, observed_values, imp = imp)
  single_number <- length(fills) == 1 && !is_categorical(observed[[1]])
  key <- if (single_number) {
    as_numbers(observed[[1]])
  } else {
    combine_codes(lapply(observed, function(values) {
      replace(category_codes(values)$codes, lacking, 1L)
    }))
  }
  size <- if (single_number) alternative_count else min(max(key), 100)
  lookup <- pool_lookup(key, chances, classes, fill$at, size)
  at <- function(which) {
    picks <- lookup(which)
    list(values = lapply(observed, take, picks$donors), chances = picks$chances)
  }
  if (!single_number) {
    return(list(at = at, chances = chances))
  }
  key[fill$at] <- 0
  class_mean <- function(values) {
    sum_by(chances * values, classes$codes, classes$count)[classes$codes]
  }
  means <- class_mean(key)
  list(
    at = at,
    mean = means[fill$at],
    variance = class_mean((key - means)^2)[fill$at],
    scale = 1,
    residuals = key - means,
    chances = chances
  )
}

# For a two-level item that was drawn by its predicted probability.
coin_alternatives <- function(imp, fills) {
  fill <- fills[[1]]
  at <- function(which) {
    values <- rep(fill$levels, each = length(which))
    list(values = list(values), chances = as.vector(fill$fractions[which, ]))
  }
  list(at = at, mean = fill$fractions[, 2], variance = fill$variance)
}

# `donors` has a column for each recipient, with 0 where its pool ran out.
neighbour_lookup <- function(donors) {
  function(which) {
    nearest <- t(donors[, which, drop = FALSE])
    if (min(nearest) > 0) {
      return(list(donors = as.vector(nearest), chances = 1 / ncol(nearest)))
    }
    real <- nearest > 0
    list(
      donors = ifelse(as.vector(real), nearest, nearest[, 1]),
      chances = as.vector(real / rowSums(real))
    )
  }
}

neighbour_alternatives <- function(imp, fills) {
  fill <- fills[[1]]
  step <- step_of(imp, fill)
  respondents <- seq_along(step$rows)[-lacking_any(fills)]
  pools <- class_pools(respondents, fill$at, step$class, length(step$class_labels))
  # A class whose recipients never lack all of `fills` need have no donor of them all.
  pools <- Filter(function(pool) length(pool$donors) > 0, pools)
  points <- fill$score %||% step$points
  seed <- stream_seed(step$seed, 0, 1)
  donors <- nearest_donors(points, pools, fill$at, fill$rule, step$weights, seed)
  lookup <- neighbour_lookup(donors)
  observed <- lapply(fills, function(one) one$column[step$rows])
  numbers <- as_numbers(observed[[1]])
  # As in pool_table(): the item's two ends give a slope even where all neighbours agree.
  ends <- c(which.min(numbers), which.max(numbers))
  at <- function(which) {
    picks <- lookup(which)
    list(
      values = lapply(observed, take, c(picks$donors, rep(ends, each = length(which)))),
      chances = c(
        rep_len(picks$chances * (1 - 2 * end_chance), length(picks$donors)),
        rep(end_chance, 2 * length(which))
      )
    )
  }
  c(
    list(at = at, inflation = span_inflation(pools, fill$at, fill$rule)),
    if (length(fills) == 1 && !is_categorical(fill$column)) neighbour_moments(numbers, donors)
  )
}

neighbour_moments <- function(numbers, donors) {
  if (min(donors) == 0) {
    donors[donors == 0] <- NA
  }
  average <- function(values) .colMeans(values, nrow(donors), ncol(donors), na.rm = TRUE)
  centre <- mean(numbers)
  values <- (numbers - centre)[donors]
  means <- average(values)
  list(mean = means + centre, variance = pmax(average(values^2) - means^2, 0))
}

alternatives_of <- function(imp, fills) {
  by_kind <- list(
    residual = residual_alternatives,
    coin = coin_alternatives,
    hotdeck = hotdeck_alternatives,
    neighbour = neighbour_alternatives
  )
  by_kind[[fills[[1]]$kind]](imp, fills)
}

# The places of the rows that lack any of `fills`.
lacking_any <- function(fills) {
  if (length(fills) == 1) fills[[1]]$at else unique(unlist(pluck(fills, "at")))
}

# The smallest changes to each row's `chances` that move the means of the matrices in `values` by
# the columns of `gaps`, by Gram-Schmidt. A matrix whose variance beyond the earlier ones is at most
# its entry in `floors` is taken to follow from them.
least_tilts <- function(values, chances, gaps, floors) {
  moves <- 0 * chances
  directions <- list(1)
  for (part in seq_along(values)) {
    direction <- values[[part]]
    for (earlier in directions) {
      overlap <- ratio_or_zero(rowSums(chances * direction * earlier), rowSums(chances * earlier^2))
      direction <- direction - overlap * earlier
    }
    direction <- direction * (rowSums(chances * direction^2) > floors[[part]])
    lacking <- gaps[, part] - rowSums(moves * values[[part]])
    moves <- moves + chances * direction * ratio_or_zero(lacking, rowSums(chances * direction^2))
    directions <- c(directions, list(direction))
  }
  moves
}
