# What else each recipient of a drawn part could have got.
#
# Each function returns a list. `at(which)` gives, for those recipients, `values` (a vector for each
# part: every recipient's first alternative, then its second, and so on) and `chances` (likewise).
# For one numeric item, `mean` and `variance` are exact. If it was drawn from a pool, `residuals`
# and `chances` are that pool's.

alternative_count <- 20L
end_chance <- 1e-12

# Equally likely quantiles of each class, or its exact distribution if that has few values. The
# two ends come along with a tiny chance, so that a slope exists whenever the values differ.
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
  picks <- findInterval(
    outer((seq_len(size) - 0.5) / size, seq_along(present) - 1, "+"),
    cumulative
  ) +
    1L
  picks <- rbind(
    matrix(pmin(pmax(picks, rep(first, each = size)), rep(last, each = size)), size),
    first,
    last
  )
  shares <- matrix(
    c(rep((1 - 2 * end_chance) / size, size), end_chance, end_chance),
    size + 2,
    length(present)
  )

  ends <- which(c(diff(own) != 0 | diff(values[donors]) != 0, TRUE))
  runs <- tabulate(own[ends])
  exact <- runs[own[ends]] <= size
  slots <- cbind(sequence(runs), own[ends])[exact, , drop = FALSE]
  shares[, runs <= size] <- 0
  shares[slots] <- diff(c(0, cumulative[ends]))[exact]
  picks[slots] <- ends[exact]
  used <- rowSums(shares) > 0
  lookup <- match(seq_len(classes), present)
  list(
    donors = t(matrix(donors[picks], size + 2)[used, lookup, drop = FALSE]),
    chances = t(shares[used, lookup, drop = FALSE])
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

residual_alternatives <- function(imp, parts) {
  part <- parts[[1]]
  classes <- part_classes(imp, part)
  chances <- pool_chances(part$chances, classes$codes, classes$count)
  residuals <- known_or_zero(part$residuals)
  scale <- rep_len(part$scale %||% 1, length(part$rows))
  lookup <- pool_lookup(residuals, chances, classes, part$at)
  list(
    at = function(which) {
      found <- lookup(which)
      list(
        values = list(part$prediction[which] + scale[which] * residuals[found$donors]),
        chances = found$chances
      )
    },
    mean = part$prediction,
    scale = scale,
    residuals = residuals,
    chances = chances,
    variance = scale^2 *
      sum_by(chances * residuals^2, classes$codes, classes$count)[classes$codes[part$at]]
  )
}

hotdeck_alternatives <- function(imp, parts) {
  part <- parts[[1]]
  classes <- part_classes(imp, part)
  chances <- pool_chances(replace(part$chances, part$at, 0), classes$codes, classes$count)
  observed <- lapply(parts, observed_values, imp = imp)
  single_number <- length(parts) == 1 && !is_categorical(observed[[1]])
  key <- if (single_number) {
    as_numbers(observed[[1]])
  } else {
    combine_codes(lapply(observed, function(values) {
      replace(category_codes(values)$codes, part$at, 1L)
    }))
  }
  lookup <- pool_lookup(
    key,
    chances,
    classes,
    part$at,
    if (single_number) alternative_count else min(max(key), 100)
  )
  at <- function(which) {
    found <- lookup(which)
    list(values = lapply(observed, take, found$donors), chances = found$chances)
  }
  if (!single_number) {
    return(list(at = at, chances = chances))
  }
  key[part$at] <- 0
  class_mean <- function(values) {
    sum_by(chances * values, classes$codes, classes$count)[classes$codes]
  }
  means <- class_mean(key)
  list(
    at = at,
    mean = means[part$at],
    variance = class_mean((key - means)^2)[part$at],
    scale = 1,
    residuals = key - means,
    chances = chances
  )
}

coin_alternatives <- function(imp, parts) {
  part <- parts[[1]]
  at <- function(which) {
    list(
      values = list(rep(part$levels, each = length(which))),
      chances = as.vector(part$fractions[which, ])
    )
  }
  list(at = at, mean = part$fractions[, 2], variance = part$variance)
}

# `donors` has a column for each recipient, with 0 where its pool ran out.
neighbour_lookup <- function(donors) {
  function(which) {
    found <- t(donors[, which, drop = FALSE])
    if (min(found) > 0) {
      return(list(donors = as.vector(found), chances = 1 / ncol(found)))
    }
    real <- found > 0
    list(
      donors = ifelse(as.vector(real), found, found[, 1]),
      chances = as.vector(real / rowSums(real))
    )
  }
}

neighbour_alternatives <- function(imp, parts) {
  part <- parts[[1]]
  step <- step_of(imp, part)
  pools <- class_pools(
    seq_along(step$rows)[-part$at],
    part$at,
    step$class,
    length(step$class_labels)
  )
  donors <- nearest_donors(
    part$score %||% step$points,
    pools,
    part$at,
    stream_seed(step$seed, 0, 1)
  )
  lookup <- neighbour_lookup(donors)
  observed <- lapply(parts, function(one) one$column[step$rows])
  numbers <- as_numbers(observed[[1]])
  # As in pool_table(): the item's two ends give a slope even where all neighbours agree.
  ends <- c(which.min(numbers), which.max(numbers))
  at <- function(which) {
    found <- lookup(which)
    list(
      values = lapply(observed, take, c(found$donors, rep(ends, each = length(which)))),
      chances = c(
        rep_len(found$chances * (1 - 2 * end_chance), length(found$donors)),
        rep(end_chance, 2 * length(which))
      )
    )
  }
  c(
    list(at = at),
    if (length(parts) == 1 && !is_categorical(part$column)) neighbour_moments(numbers, donors)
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
