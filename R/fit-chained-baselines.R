# The amounts that a flexible chain models as a difference from other variables, or as a ratio to
# one. A model of the value draws only reported values. That is too rough where other variables
# nearly determine the amount, or where a few large units hold much of its total.

# A baseline must cut an amount's spread to this share. The second is for the ratio of a
# long-tailed amount.
baseline_spread <- c(any = 0.3, long_tailed = 0.7)

# A baseline with more terms, or with fitted coefficients, must cut the spread to this share again.
simpler_baseline <- 0.7

most_baselines <- 3

# For each item that has any, its baselines from the best to the worst. Each has `coefficients` by
# variable and whether it `is_ratio`; the core's Baseline describes the other fields. `offered` has
# the columns that each item's model may read, and `rule_variables` those of each rule.
find_baselines <- function(task, offered, rule_variables) {
  barred <- c(unlist(rule_variables[lengths(rule_variables) > 1]), task$shared)
  table <- amount_table(task, setdiff(as.character(unlist(offered)), barred))
  is_bounded <- function(item) item %in% unlist(rule_variables)
  items <- intersect(rlang::names2(offered), setdiff(task$items, barred))
  found <- lapply(rlang::set_names(items), function(item) {
    amount <- amount_table(task, item)
    if (length(amount) == 0 || !anyNA(amount) || has_other_heap(amount)) {
      return(NULL)
    }
    others <- table[, intersect(colnames(table), offered[[item]]), drop = FALSE]
    censoring <- amount_censoring(as_numbers(task$values[[item]]))
    # A rule would truncate away the difference that stands for 0.
    can_differ <- is.null(censoring$least_amount) || !is_bounded(item)
    all <- c(if (can_differ) differences(amount[, 1], others), ratios(amount[, 1], others))
    best <- all[utils::head(order(as.double(pluck(all, "spread"))), most_baselines)]
    lapply(best, function(own) c(own[c("coefficients", "is_ratio")], censoring))
  })
  Filter(length, found)
}

# Those of the `columns` that are numbers with many values, on a sample of rows. What an earlier
# step imputed is left out, since no variance could follow it through a baseline.
amount_table <- function(task, columns) {
  rows <- probed_positions(seq_along(task$rows), tie_rows[["most"]])
  imputed <- unlist(pluck(task$imp$fills, "item"))
  few_values <- bin_limits()$few_values
  numbers <- lapply(rlang::set_names(setdiff(columns, imputed)), function(name) {
    values <- task$values[[name]] %||% task_values(task, name)
    is_usable <- column_type(values) == "number" &&
      if (name %in% task$items) !is_nominal(task, name) else !anyNA(values)
    if (is_usable && length(unique(values[rows])) > few_values + 1) as_numbers(values[rows])
  })
  do.call(cbind, c(list(matrix(0, length(rows), 0)), numbers))
}

# Whether many reported one value, other than a lowest value of 0. Its draws should then be exact.
has_other_heap <- function(amounts) {
  reported <- amounts[!is.na(amounts)]
  others <- if (min(reported) == 0) reported[reported > 0] else reported
  max(tabulate(match(others, others))) > max(bin_limits()$heap * length(reported), 3)
}

# A value that several reported at either end is taken for a limit. An amount that is never
# negative, or never 0, stays so.
amount_censoring <- function(amounts) {
  reported <- amounts[!is.na(amounts)]
  ends <- range(reported)
  is_limit <- vapply(ends, function(end) sum(reported == end) >= max(3, length(reported) / 500), NA)
  lowest <- if (all(reported == round(reported))) ceiling(ends[1] / 2) else ends[1] / 2
  has_zeros <- ends[1] == 0 && mean(reported == 0) > bin_limits()$heap
  list(
    limits = ifelse(is_limit, ends, c(if (ends[1] >= 0) lowest else -Inf, Inf)),
    least_amount = if (has_zeros) min(reported[reported > 0]) / 2,
    rounding = 1e-4 * stats::IQR(reported[reported != 0])
  )
}

# The width of the middle half of some `changed` values, over that of the `amounts`.
relative_spread <- function(changed, amounts) {
  known <- is.finite(changed)
  if (sum(known) < tie_rows[["fewest"]]) {
    return(Inf)
  }
  spread <- stats::IQR(changed[known]) / stats::IQR(amounts[known])
  if (is.na(spread)) Inf else spread
}

# For positive amounts it is on the scale of their logarithm, as a ratio's is. There a difference is
# preferred if the amounts are all of a size, and otherwise a ratio.
difference_spread <- function(amounts, baseline) {
  errors <- amounts - baseline
  if (any(amounts <= 0)) {
    return(relative_spread(errors, amounts))
  }
  handicap <- if (stats::IQR(log(amounts)) > log(2)) 1 / simpler_baseline else 0.9
  handicap * relative_spread((errors - stats::median(errors)) / amounts, log(amounts))
}

# The differences from the amount's best one, two and three linear predictors that cut its spread.
differences <- function(amounts, others) {
  amounts[amounts == 0 & min(amounts, na.rm = TRUE) == 0] <- NA
  table <- cbind(amounts, others)[!is.na(amounts), , drop = FALSE]
  covariances <- missing_to_zero(stats::cov(table, use = "pairwise.complete.obs"))
  chosen <- best_predictors(1, covariances, enough = 0, least_gain = 0.05)
  found <- list()
  needed <- baseline_spread[["any"]]
  for (count in seq_along(chosen)) {
    own <- stats::na.omit(table[, c(1, chosen[seq_len(count)]), drop = FALSE])
    if (nrow(own) < tie_rows[["fewest"]]) {
      break
    }
    slopes <- missing_to_zero(qr.coef(qr(cbind(1, own[, -1, drop = FALSE])), own[, 1]))[-1]
    for (coefficients in list(sign(slopes), signif(slopes, 3))) {
      spread <- difference_spread(own[, 1], own[, -1, drop = FALSE] %*% coefficients)
      if (spread < needed) {
        better <- list(coefficients = coefficients, is_ratio = FALSE, spread = spread)
        found <- c(found, list(better))
        needed <- simpler_baseline * spread
      }
    }
  }
  found
}

# The ratios to single positive variables that cut the spread of the amount's logarithm.
ratios <- function(amounts, others) {
  if (is_signed(amounts)) {
    return(list())
  }
  needed <- baseline_spread[[if (is_long_tailed(amounts)) "long_tailed" else "any"]]
  is_size <- function(values) !is_signed(values) && mean(values > 0, na.rm = TRUE) > 0.95
  sizes <- Filter(function(name) is_size(others[, name]), colnames(others))
  all <- lapply(sizes, function(name) {
    spread <- relative_spread(log(amounts) - log(others[, name]), log(amounts))
    list(coefficients = rlang::set_names(1, name), is_ratio = TRUE, spread = spread)
  })
  Filter(function(own) own$spread < needed, all)
}

# The `baselines` that can be had without joining too many items, and the `pairs` with theirs added.
joinable_baselines <- function(baselines, pairs, items) {
  for (item in names(baselines)) {
    is_kept <- vapply(baselines[[item]], FUN.VALUE = NA, function(own) {
      read <- c(item, intersect(names(own$coefficients), items))
      more <- c(pairs, if (length(read) > 1) utils::combn(sort(read), 2, simplify = FALSE))
      fits <- max(tabulate(connected_components(items, more))) <= most_tied
      if (fits) {
        pairs <<- unique(more)
      }
      fits
    })
    baselines[[item]] <- baselines[[item]][is_kept]
  }
  list(baselines = Filter(length, baselines), pairs = pairs)
}

# An item's baselines as the core reads them, with positions among the variables of its `joined`
# set.
numbered_baselines <- function(baselines, joined) {
  lapply(baselines, function(own) {
    c(own, list(variables = match(names(own$coefficients), names(joined$variables))))
  })
}
