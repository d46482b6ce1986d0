# A statistic, as the variances need it:
#
# terms, values  its terms, with any `draws`; their columns side by side, averaged over fractions
# unknown_columns  which of those columns missing values make NA
# columns        which columns belong to each term
# estimate       named; `unknown` marks entries that missing values make NA
# jacobian       the estimate's derivative in the totals: influence is values %*% t(jacobian)
# replicate      function(replicates, shifts, moving): the estimate under each replicate's weights,
#                with `shifts` added to its totals. A `stacked` term gets none for its draws, and
#                moves the fractions of the term sets `moving` itself
# top, bottom    optional: the columns whose totals the estimates are, or are ratios of
# is_quantile    optional: whether it is the distribution function behind a quantile

term_values <- function(imp, terms) {
  weights <- design_weights(imp$design)
  free_memory(as.double(length(terms)) * length(weights))
  terms <- lapply(terms, function(term) replace(term, "draws", list(term_draws(imp, term))))
  by_term <- lapply(terms, function(term) {
    average_draws(imp, term, average_fractions(imp, term, term$evaluate(NULL)))
  })
  widths <- vapply(by_term, ncol, 0L)
  values <- do.call(cbind, unname(by_term))
  rm(by_term)
  free_memory(length(values))
  unknown <- logical(ncol(values))
  if (anyNA(values)) {
    unknown <- is.na(colSums(abs(values)))
    values[is.na(values)] <- 0
  }
  totals <- weighted_totals(values, weights)
  owner <- rep(seq_along(terms), widths)
  if (!all(is.finite(totals))) {
    fail(
      "not_finite",
      listing(tick(unique(unlist(pluck(terms[owner[!is.finite(totals)]], "label"))))),
      " is infinite in some rows, ",
      "as a logarithm of 0 would be. Change the expression, or leave those rows out with subset()."
    )
  }
  list(
    terms = terms,
    values = values,
    totals = totals,
    unknown = unknown,
    unknown_columns = unknown,
    columns = split_by(seq_along(owner), owner, length(terms))
  )
}

# Totals of the columns `top`, each over the total of its column in `bottom`, if there is one.
ratio_statistic <- function(imp, terms, top, bottom, names) {
  statistic <- term_values(imp, terms)
  totals <- statistic$totals
  divisors <- if (is.null(bottom)) 1 else totals[bottom]
  unknown <- statistic$unknown[top] | (if (!is.null(bottom)) statistic$unknown[bottom] else FALSE)
  if (any(divisors == 0 & !unknown)) {
    fail(
      "not_finite",
      "The denominator's total is 0 in this domain, so the ratio does not exist. Widen the domain."
    )
  }
  divisors[divisors == 0] <- 1
  estimate <- stats::setNames(totals[top] / divisors, names)
  jacobian <- matrix(0, length(top), length(totals))
  jacobian[cbind(seq_along(top), top)] <- 1 / divisors
  if (!is.null(bottom)) {
    jacobian[cbind(seq_along(top), bottom)] <- -estimate / divisors
  }
  replicate <- function(replicates, shifts, moving) {
    moved <- replicate_totals(replicates, statistic$values) + shifts
    tops <- moved[, top, drop = FALSE]
    if (is.null(bottom)) tops else tops / moved[, bottom, drop = FALSE]
  }
  statistic$unknown <- unknown
  ratios <- list(estimate = estimate, jacobian = jacobian, replicate = replicate)
  c(statistic, ratios, list(top = top, bottom = bottom))
}

# The linear `contrasts` of a statistic's estimates, one in each row.
contrast_statistic <- function(statistic, contrasts, names) {
  replicate <- statistic$replicate
  statistic$estimate <- stats::setNames(drop(contrasts %*% statistic$estimate), names)
  statistic$unknown <- drop((contrasts != 0) %*% statistic$unknown) > 0
  statistic$jacobian <- contrasts %*% statistic$jacobian
  statistic$replicate <- function(...) tcrossprod(replicate(...), contrasts)
  statistic
}

# Several statistics as one, for their joint covariance.
combine_statistics <- function(statistics) {
  widths <- vapply(statistics, function(statistic) ncol(statistic$values), 0L)
  spans <- split_by(seq_len(sum(widths)), rep(seq_along(widths), widths), length(widths))
  heights <- lengths(pluck(statistics, "estimate"))
  jacobian <- matrix(0, sum(heights), sum(widths))
  for (one in seq_along(statistics)) {
    jacobian[rep(seq_along(heights), heights) == one, spans[[one]]] <- statistics[[one]]$jacobian
  }
  columns <- flat_map(seq_along(statistics), function(one) {
    lapply(statistics[[one]]$columns, function(own) spans[[one]][own])
  })
  list(
    terms = flat_map(statistics, `[[`, "terms"),
    values = do.call(cbind, pluck(statistics, "values")),
    columns = columns,
    estimate = unlist(pluck(statistics, "estimate")),
    unknown = unlist(pluck(statistics, "unknown")),
    unknown_columns = unlist(pluck(statistics, "unknown_columns")),
    jacobian = jacobian,
    replicate = function(replicates, shifts, moving) {
      replicate_one <- function(statistic, span) {
        statistic$replicate(replicates, shifts[, span, drop = FALSE], moving)
      }
      do.call(cbind, Map(replicate_one, statistics, spans))
    }
  )
}

# The terms and columns of means or totals, as ratio_statistic() takes them.
mean_layout <- function(imp, terms, kind) {
  names <- flat_map(terms, `[[`, "names")
  is_mean <- kind == "mean"
  list(
    terms = c(terms, if (is_mean) list(size_term(imp, terms[[1]]$inside))),
    top = seq_along(names),
    bottom = if (is_mean) rep(length(names) + 1L, length(names)),
    names = names
  )
}

laid_out_statistic <- function(imp, layout) {
  ratio_statistic(imp, layout$terms, layout$top, layout$bottom, layout$names)
}

mean_statistic <- function(imp, terms, kind = "mean") {
  laid_out_statistic(imp, mean_layout(imp, terms, kind))
}
