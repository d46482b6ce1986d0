# Nearest donors, for the three matching methods.

# Each row's donor and distance, with NA for rows that need none.
match_pools <- function(task, points, pools, items, rule, max_uses, seed) {
  check_cap(task, pools, items, max_uses)
  matches <- call_rust(
    wrap__match_donors,
    points,
    pools,
    core_rule(rule, task$weights),
    as.double(max_uses),
    seed,
    work = length(points),
    task = "Matching",
    explain = function(failure) explain_cap(failure, task, items, max_uses)
  )
  lapply(matches, by_row, pools, length(task$rows))
}

# Stops if a pool has too few donors for each to be used at most `max_uses` times.
check_cap <- function(task, pools, items, max_uses) {
  for (pool in if (is.finite(max_uses)) pools) {
    if (length(pool$recipients) > max_uses * length(pool$donors)) {
      counts <- big(c(length(pool$donors), length(pool$recipients)))
      problem <- paste0("number ", counts[1], ", too few for the ", counts[2], " recipients in")
      fail_cap(task, items, max_uses, pool$recipients, problem)
    }
  }
}

explain_cap <- function(failure, task, items, max_uses) {
  if (failure$kind == "donors_exhausted") {
    fail_cap(task, items, max_uses, failure$position, "are all used up before they reach")
  }
}

fail_cap <- function(task, items, max_uses, recipients, problem) {
  fail_unasked(
    task,
    "cap",
    paste0(
      "With max_uses = ",
      max_uses,
      ", the donors of ",
      listing(tick(items)),
      " in ",
      class_text(task$class_labels, task$class[recipients[1]]),
      " ",
      problem,
      " ",
      rows_text(task$rows[recipients]),
      "."
    ),
    "Raise `max_uses`, or merge classes."
  )
}

# The matching variables, with an indicator for each level of a factor.
read_points <- function(task, formula, argument, standardize) {
  variables <- read_variables(task, formula, argument, "covariate", "match")
  if (length(variables$values) == 0) {
    return(matrix(0, length(task$rows), 1))
  }

  check_levels_respond(task, Filter(is_categorical, variables$values))
  levels <- lapply(variables$values, used_levels)
  # Every pair of levels must be equally far apart, so none is a reference.
  contrasts <- lapply(levels[lengths(levels) > 1], function(known) {
    structure(diag(length(known)), dimnames = list(known, known))
  })
  attr(variables$terms, "intercept") <- 1L
  recipe <- new_recipe(
    terms = variables$terms,
    levels = levels,
    inputs = variables$recipes,
    contrasts = if (length(contrasts) > 0) contrasts
  )
  points <- with_household_means(task, model_matrix(recipe, variables$values)[, -1, drop = FALSE])
  weights <- abs(task$weights) / sum(abs(task$weights))
  centre <- numeric(ncol(points))
  scale <- centre + 1
  for (column in seq_len(ncol(points))) {
    values <- points[, column]
    constant <- min(values) == max(values)
    if (constant) {
      note_dropped(task, colnames(points)[column])
    }
    if (standardize && !constant) {
      centre[column] <- sum(weights * values)
      scale[column] <- root_mean_square(values - centre[column], weights)
      points[, column] <- (values - centre[column]) / scale[column]
    }
  }
  task$point_source <- list(recipe = recipe, centre = centre, scale = scale)
  points
}

# Scaled first, since the squares of very large or small numbers leave a double's range.
root_mean_square <- function(values, weights) {
  largest <- max(abs(values))
  largest * sqrt(sum(weights * (values / largest)^2))
}

# Equally likely donors near the recipients of `pools`: a column each, in the order of `recipients`.
nearest_donors <- function(points, pools, recipients, rule, weights, seed) {
  donors <- call_rust(
    wrap__nearest_donors,
    points,
    pools,
    c(core_rule(rule, weights), list(spans = neighbour_spans(pools, rule))),
    alternative_count,
    seed,
    work = length(points),
    task = "Finding neighbours"
  )
  pooled <- pool_recipients(pools)
  if (identical(pooled, recipients)) donors else donors[, match(recipients, pooled), drop = FALSE]
}

# How many alternatives each recipient has.
alternative_count <- 20L

# How many neighbours a recipient's alternatives come from, in each pool. More than a fifth of a
# small pool would not be like it, and fewer than four would say little of their spread.
neighbour_spans <- function(pools, rule) {
  fifths <- lengths(pluck(pools, "donors")) %/% 5L
  if (rule$local) {
    pmin(pmax(fifths, 4L), alternative_count)
  } else {
    rep(alternative_count, length(pools))
  }
}

# A recipient's donor is among its neighbours, and so nearer to their mean than to the true one. For
# each of `recipients`, the factor that makes up for having fewer than usual.
span_inflation <- function(pools, recipients, rule) {
  spans <- neighbour_spans(pools, rule)
  factors <- sqrt(spans / (spans - 1) * (alternative_count - 1) / alternative_count)
  rep(factors, lengths(pluck(pools, "recipients")))[match(recipients, pool_recipients(pools))]
}
