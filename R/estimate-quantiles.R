# Quantiles, with Woodruff's intervals.

term_quantiles <- function(term, imp, quantiles, qrule, interval, request) {
  recipe <- term$recipes[[1]]
  stacked <- stack_fractions(imp, fractional_fills(imp, term$fills), which(term$inside))
  values <- as.double(unclass(evaluate_recipe(recipe, stacked$rows, stacked$override)))
  counted <- stacked$fraction > 0
  if (anyNA(values[counted])) {
    items <- toString(unlist(lapply(recipe_leaves(recipe), recipe_label)))
    fail_fraction_domain(imp, term$label, items)
  }
  weights <- design_weights(imp$design)[stacked$rows] * stacked$fraction
  points <- independent_design(data.frame(x = values[counted]), weights[counted])
  quantile_at <- function(proportions) {
    valid <- is_true(proportions >= 0 & proportions <= 1)
    points_at <- if (any(valid)) {
      survey::svyquantile(~x, points, proportions[valid], ci = FALSE, qrule = qrule, df = Inf)$x
    }
    replace(rep(NaN, length(proportions)), valid, points_at)
  }
  estimates <- quantile_at(quantiles)
  size <- sum(term$inside & subset_rows(imp))
  proportions <- lapply(estimates, function(estimate) {
    is_below <- function(values, rows) matrix(as.double(unclass(values[[1]]) <= estimate))
    below <- c(scored_term(imp, term, is_below, term$label), list(names = term$label))
    statistic <- c(mean_statistic(imp, list(below)), list(is_quantile = TRUE))
    analysis <- analyse(imp, statistic, request)
    limits <- woodruff_limits(statistic$estimate[[1]], analysis$variance[[1]], interval, size)
    list(limits = limits, about = analysis$about)
  })
  limits <- matrix(quantile_at(unlist(pluck(proportions, "limits"))), ncol = 2, byrow = TRUE)
  if (interval$wanted) {
    warn_open_interval(c(limits, if (interval$df < 1) NaN), term$label)
  }
  critical <- if (interval$df > 0) stats::qt(1 - interval$alpha / 2, interval$df) else NaN
  table <- cbind(estimates, limits, (limits[, 2] - limits[, 1]) / (2 * critical))
  percents <- round(100 * c(interval$alpha / 2, 1 - interval$alpha / 2), 2)
  dimnames(table) <- list(quantiles, c("quantile", paste0("ci.", percents), "se"))
  list(table = table, abouts = pluck(proportions, "about"))
}

# An interval for the proportion of the population at or below the quantile.
woodruff_limits <- function(proportion, variance, interval, size) {
  if (interval$df <= 0) {
    return(c(NaN, NaN))
  }
  tails <- c(interval$alpha / 2, 1 - interval$alpha / 2)
  margin <- stats::qt(tails, interval$df) * sqrt(variance)
  bernoulli <- proportion * (1 - proportion)
  switch(
    interval$type,
    mean = proportion + margin,
    xlogit = stats::plogis(stats::qlogis(proportion) + margin / bernoulli),
    asin = sin(asin(sqrt(proportion)) + margin / (2 * sqrt(bernoulli)))^2,
    beta = {
      correction <- (stats::qt(tails[1], size - 1) / stats::qt(tails[1], interval$df))^2
      effective <- bernoulli / variance * correction
      stats::qbeta(tails, effective * proportion + 0:1, effective * (1 - proportion) + 1:0)
    }
  )
}

warn_open_interval <- function(limits, label) {
  if (anyNA(limits)) {
    caution(
      "interval",
      "An interval for a quantile of ",
      tick(label),
      " reaches beyond the data, so its ",
      "limit and standard error are NaN, as in survey. Choose a less extreme quantile."
    )
  }
}

woodruff_types <- c("mean", "beta", "xlogit", "asin")

# Quantiles with their intervals at `level`. survey's confint() gives the stored ones, whatever
# level it is asked for.
with_interval_level <- function(result, level) {
  check_number(level, "level", low = 0, high = 1)
  # survey keeps the level only in the name of the lower limit's column.
  if (identical(colnames(result[[1]])[2], paste0("ci.", round(50 * (1 - level), 2)))) {
    return(result)
  }
  estimate <- recall(about_of(result)$reestimate)
  if (is.null(estimate)) {
    fail(
      "argument",
      "These quantiles were saved without their design, so their intervals cannot change. Call ",
      "svyquantile() with alpha = ",
      1 - level,
      "."
    )
  }
  estimate(1 - level)
}
