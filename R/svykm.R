#' @rdname svyimputed_plots
#' @export
svykm.svyimputed <- function(formula, design, se = FALSE, ..., variance = "auto") {
  imp <- checked(design)
  check_formula(formula, "formula", 2)
  request <- variance_request(imp, variance, list(...))
  recipes <- formula_recipes(imp, formula, request, "formula", backtick = FALSE)
  check_right_censored(recipes[[1]])
  complete <- without_missing_by_draw(imp, recipes)
  groups <- seq_along(recipes)[-1]
  term <- opaque_term(complete, recipes, "the survival curve", drop_missing = TRUE, groups)
  plain <- if (is_plain(imp, list(term), request)) plain_term_analysis(complete, term, request)
  # survey has no standard errors under replicates, and gives groups the wrong weights there.
  if (!is.null(plain) && !has_replicates(plain$design)) {
    return(structure(survey::svykm(formula, plain$design, se = as_flag(se)), call = sys.call(-1)))
  }
  review_shape(complete, term, request)
  se <- as_flag(se)
  curves <- if (se) replicated_curves(complete, term, request) else file_curves(complete, term)
  structure(
    if (length(recipes) == 1) curves[[1]] else structure(curves, class = "svykmlist"),
    call = sys.call(-1),
    formula = formula
  )
}

# The positions of each group's rows.
curve_groups <- function(values) {
  rows <- seq_len(NROW(values[[1]]))
  if (length(values) == 1) list(rows) else split(rows, interaction(values[-1], drop = TRUE))
}

file_curves <- function(imp, term) {
  file <- fractional_file(imp, term)
  lapply(curve_groups(file$values), function(rows) {
    survival_curve(take(file$values[[1]], rows), file$weights[rows])
  })
}

# review_shape() has judged the curves, so only the refusals of the general route are left.
replicated_curves <- function(imp, term, request) {
  analysis <- start_analysis(imp, list(terms = list(term)), request)
  if (analysis$is_honest) {
    opaque_violations(analysis)
  }
  corrected <- file_corrections(analysis)
  check_settings_used(request, corrected$plan$built)
  replicate_file <- corrected$replicate_file
  weights <- full_sample_weights(imp, replicate_file)
  members <- which(replicate_file$member)
  groups <- lapply(curve_groups(lapply(replicate_file$values, take, members)), function(own) {
    members[own]
  })
  lapply(Filter(function(rows) any(weights[rows] != 0), groups), function(rows) {
    hazard_curve(
      take(replicate_file$values[[1]], rows),
      weights[rows],
      take(replicate_file$moves, rows),
      replicate_file$replicates
    )
  })
}

# The cumulative hazard, with the variance of its first-order change under the `moves`.
hazard_curve <- function(outcome, weights, moves, replicates) {
  times <- category_codes(outcome[, "time"])
  count <- length(times$first)
  running <- function(values) matrix(apply(values, 2, cumsum), count)
  masses <- cbind(weights, moves)
  events <- sum_by(masses * outcome[, "status"], times$codes, count)
  at_risk <- take(running(take(sum_by(masses, times$codes, count), count:1)), count:1)
  hazard <- ratio_or_zero(events[, 1], at_risk[, 1])
  excess_events <- events[, -1, drop = FALSE] - hazard * at_risk[, -1]
  changes <- running(ratio_or_zero(excess_events, at_risk[, 1]))
  if (!replicates$mse) {
    changes <- changes - rowMeans(changes[, replicates$rscales > 0, drop = FALSE])
  }
  kept <- events[, 1] != 0
  curve <- list(
    time = outcome[times$first, "time"][kept],
    surv = exp(-cumsum(hazard))[kept],
    varlog = replicates$scale * drop(changes^2 %*% replicates$rscales)[kept]
  )
  structure(curve, class = "svykm")
}
