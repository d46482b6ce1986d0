# Curves, ranks and pictures, which survey makes from the rows of the file or of its fractions.

# The `rows` of a term's domain, each once for every fraction; their `weights`, their `override`,
# and the `values` of its recipes; and whether any unit `is_stacked`.
fractional_file <- function(imp, term) {
  stacked <- members_of(stack_fractions(imp, fractional_fills(imp, term$fills), which(term$inside)))
  list(
    rows = stacked$rows,
    weights = design_weights(imp$design)[stacked$rows] * stacked$fraction,
    override = stacked$override,
    values = lapply(term$recipes, evaluate_recipe, stacked$rows, stacked$override),
    is_stacked = any(stacked$fraction < 1)
  )
}

check_right_censored <- function(recipe) {
  if (!inherits(recipe$values, "Surv") || attr(recipe$values, "type") != "right") {
    fail(
      "argument",
      "The left side of `formula` must be right-censored times, as in Surv(time, event)."
    )
  }
}

survival_curve <- function(outcome, weights) {
  design <- independent_design(as_frame(list(outcome = outcome), length(weights)), weights)
  structure(survey::svykm(outcome ~ 1, design)[c("time", "surv")], class = "svykm")
}

# Among the units of the completed file.
has_tied_events <- function(imp, term) {
  outcome <- unclass(take(term$recipes[[1]]$values, which(term$inside & subset_rows(imp))))
  anyDuplicated(outcome[outcome[, "status"] > 0, ncol(outcome) - 1]) > 0
}

# A curve or a plot has no variance, but it can still be biased. So the means of its variables'
# ranks, and of their products with the first's, get the usual refusals and checks. Returns their
# `about`.
review_shape <- function(imp, term, request) {
  if (request$variance == "naive" || length(touched_fills(list(term))) == 0) {
    return(NULL)
  }
  rows <- which(term$inside & subset_rows(imp))
  scorers <- lapply(term$recipes, function(recipe) shape_scorer(take(recipe$values, rows)))
  columns <- function(values, rows) {
    scores <- Map(function(score, own) score(own), scorers, values)
    products <- lapply(scores[-1], function(own) {
      scores[[1]][, rep(seq_len(ncol(scores[[1]])), ncol(own)), drop = FALSE] *
        own[, rep(seq_len(ncol(own)), each = ncol(scores[[1]])), drop = FALSE]
    })
    do.call(cbind, c(scores[1], products))
  }
  shape <- scored_term(imp, term, columns, term$label)
  shape$names <- rep(term$label, ncol(shape$evaluate(rows[1])))
  statistic <- mean_statistic(imp, list(shape))
  analyse(imp, c(statistic, list(is_quantile = length(scorers) == 1)), request)$about
}

# A function that gives centred ranks for each column of numbers, or indicators of the commonest
# categories.
shape_scorer <- function(values) {
  if (is_categorical(values)) {
    coded <- category_codes(values)
    common <- commonest_codes(coded$codes, 8)
    proportions <- tabulate(coded$codes)[common] / length(values)
    return(function(own) {
      outer(match(own, values[coded$first[common]], 0L), seq_along(common), "==") -
        rep(proportions, each = length(own))
    })
  }
  sorted <- lapply(asplit(as.matrix(unclass(values)), 2), sort)
  centred_ranks <- function(column, known) {
    twice <- findInterval(column, known) + findInterval(column, known, left.open = TRUE)
    twice / length(known) - 1
  }
  function(own) {
    matrix(unlist(Map(centred_ranks, asplit(as.matrix(unclass(own)), 2), sorted)), NROW(own))
  }
}
