# A regression's coefficients come from survey. `model` holds the arguments for its svyglm().

# survey evaluates the call that it is given, so the values are put into it.
survey_regression <- function(design, model) {
  call <- as.call(c(quote(survey::svyglm), model[1], list(design = quote(design)), model[-1]))
  tryCatch(eval(call), error = function(error) {
    fail(
      "regression",
      "survey::svyglm() could not fit this model: ",
      conditionMessage(error),
      ". Check its terms, family and arguments."
    )
  })
}

plain_regression <- function(imp, model, recipes, request, return_replicates) {
  plain <- plain_analysis(imp, request, recipes)
  if (return_replicates && !has_replicates(plain$design)) {
    returned_replicates(list())
  }
  extras <- list(return.replicates = return_replicates, influence = request$influence)
  fit <- survey_regression(plain$design, c(model, Filter(isTRUE, extras)))
  outcome <- fit$model[[1]]
  if (has_replicates(plain$design) && NCOL(outcome) == 2 && stats::var(rowSums(outcome)) > 0) {
    caution(
      "trials",
      "survey fits this model, and its replicates leave out the numbers of trials, so the ",
      "standard errors are wrong. Use variance = \"linearization\"."
    )
  }
  announce_analysis(plain$about)
  list(fit = fit, about = replace(plain$about, "fitted_design", list(fit$survey.design)))
}

# `complete` is `imp` restricted to the rows whose variables exist, where that differs between
# draws. `reading` is a term of all the model's variables, which says what rows and fills it reads.
imputed_regression <- function(imp, complete, model, recipes, reading, request, return_replicates) {
  neutral <- list(std.errors = "linearized", degf = FALSE)
  check_neutral(model, neutral, "no such correction is known for imputed values")
  check_all(if (request$variance != "naive") recipes, check_row_wise, "`formula`")
  stacked <- regression_rows(imp, complete, recipes, reading)
  # survey's weights would sum to the rows, and so count a unit's deviance several times.
  is_rescaled <- !isFALSE(model[["rescale"]])
  stacked$weight_scale <- if (is_rescaled) stacked$units / length(stacked$rows) else 1
  fit <- fit_on_rows(imp, model, recipes, stacked)
  stacked$weights <- stacked$weights * reading$inside[stacked$rows]
  statistic <- regression_statistic(complete, fit, recipes, reading$inside, stacked)
  analysis <- analyse(complete, statistic, request)

  check_stopped_early(fit, statistic$next_change, sqrt(diag(analysis$variance)))
  about <- describe_fit(imp, analysis$about, fit, recipes, reading, stacked)
  if (!is.null(attr(fit, "deff"))) {
    check_spread(about, "the design effect")
    attr(fit, "deff") <- if (is_all_draws(imp, stacked)) {
      analysis$variance / variance_of_units(fit, stacked, model)
    } else {
      check_units(about, "`deff`")
      attr(fit, "deff") / fit$cov.unscaled * analysis$variance
    }
  }
  if (!is.null(about$stacked_units)) {
    fit$df.null <- about$stacked_units - attr(fit$terms, "intercept")
    fit$aic <- NA_real_
  }
  fit$cov.unscaled <- analysis$variance
  attr(fit, "influence") <- analysis$influence
  fit$replicates <- if (return_replicates) returned_replicates(analysis)
  counted <- if (has_replicates(imp$design)) settled_rows(imp) else reading$inside
  fit$df.residual <- domain_degf(complete, counted) + 1 - length(statistic$estimate)
  list(fit = fit, about = about)
}

# glm() measures a change against the deviance plus 0.1, so a tiny one ends it at once.
check_stopped_early <- function(fit, next_change, errors) {
  rounding <- 1e-6 * max(abs(fit$coefficients), na.rm = TRUE)
  if (isTRUE(fit$deviance < 1e-4 && any(abs(next_change) > pmax(0.1 * errors, rounding)))) {
    caution(
      "convergence",
      "glm() stopped before the coefficients had settled, as the deviance is tiny. Give the ",
      "outcome units near 1, or pass control = glm.control(epsilon = 1e-25)."
    )
  }
}

# The rows to fit on, as stack_fractions() gives them, with their `weights`.
regression_rows <- function(imp, complete, recipes, reading) {
  # A plain outcome's fractions average to the file's value, and the scores are linear in it.
  only_outcome <- if (is_plain_column(recipes[[1]])) {
    setdiff(recipes[[1]]$fills, recipe_fills(c(recipes[-1], moving_restrictions(complete))))
  }
  stacked_fills <- Filter(
    function(fill) !kind_of(fill)$numeric_mean || !fill$id %in% only_outcome,
    fractional_fills(imp, reading$fills)
  )
  is_as_shown <- length(stacked_fills) == 0 || keeps_rows(imp$design)
  rows <- if (is_as_shown) shown_rows(imp) else which(scope_rows(imp))
  stacked <- stack_fractions(complete, stacked_fills, rows)
  weights <- design_weights(imp$design)
  # As many as survey would count in a file with one row for each.
  stacked$units <- if (keeps_rows(imp$design)) length(rows) else sum(stacked$fraction)
  stacked$weights <- weights[stacked$rows] * stacked$fraction
  if (any(stacked$weights[reading$inside[stacked$rows]] < 0)) {
    fail("weights", "A regression cannot use negative weights. Calibrate with `bounds`.")
  }
  stacked
}

is_all_draws <- function(imp, stacked) {
  fills <- imp$fills[stacked$override$fills]
  length(fills) > 0 && all(vapply(fills, has_draws, NA))
}

# What survey's design effect divides by, had it counted units and not their draws.
variance_of_units <- function(fit, stacked, model) {
  units <- sum(stacked$fraction[stacked$weights > 0])
  squares <- sum(fit$weights * fit$residuals^2)
  is_fixed <- fit$family$family %in% c("binomial", "poisson")
  dispersion <- if (is_fixed) 1 else squares / (units - fit$rank)
  mean_weight <- if (isFALSE(model[["rescale"]])) sum(stacked$weights) / stacked$units else 1
  fit$naive.cov * dispersion * mean_weight
}

# Adds what the fit's methods need to know.
describe_fit <- function(imp, about, fit, recipes, reading, stacked) {
  about$fitted_design <- fit$survey.design
  stacked_ids <- stacked$override$fills
  if (length(stacked_ids) > 0) {
    about$stacked_units <- length(unique(stacked$rows[stacked$weights > 0]))
    about$weight_scale <- stacked$weight_scale
    about$stacked_regressors <- !is_all_draws(imp, stacked) &&
      any(stacked_ids %in% recipe_fills(recipes[-1]))
  }
  outcome <- imp$fills[setdiff(intersect(recipes[[1]]$fills, reading$fills), stacked_ids)]
  predicted <- Find(function(fill) kind_of(fill)$numeric_mean, outcome)
  if (!is.null(predicted) && !about$naive) {
    about$predicted <- c(lacks_spread_text(imp, predicted), spread_advice(imp))
  }
  about
}

fit_on_rows <- function(imp, model, recipes, stacked) {
  columns <- analysis_columns(imp, recipes)
  data <- as_frame(lapply(columns, take, stacked$rows), length(stacked$rows))
  is_stacked <- length(stacked$override$fills) > 0
  formula <- model$formula
  if (is_stacked) {
    # scale(), poly() and the like must see each unit once, so the model frame gets their values.
    stand_ins <- paste0(".variable", seq_along(recipes))
    data[stand_ins] <- lapply(recipes, evaluate_recipe, stacked$rows, stacked$override)
    model$formula <- structure(
      stats::terms(formula),
      predvars = as.call(lapply(c("list", stand_ins), as.symbol))
    )
    data$.scale <- stacked$weight_scale
    model$weights <- as.symbol(".scale")
  } else {
    # row.names() would turn numbers into text, which slows every later step of the fit.
    data <- as_frame(data, nrow(data), attr(design_data(imp$design), "row.names")[stacked$rows])
  }
  weights <- stacked$weights * scope_rows(imp)[stacked$rows]
  # survey's variance is replaced, and its cost grows with the clusters.
  design <- independent_design(data, weights, keeps_rows(imp$design), clusters = 1000L)
  # summary.glm() warns only of rows without weight, which are here on purpose.
  is_kept <- function(call) !rlang::is_call(call, "summary.glm")
  fit <- filter_warnings(survey_regression(design, model), is_kept)
  if (is_stacked) {
    shown <- shown_rows(imp)
    completed <- as_frame(lapply(columns, take, shown), length(shown))
    frame <- stats::model.frame(formula, completed, na.action = stats::na.pass)
    attr(fit$terms, "predvars") <- attr(attr(frame, "terms"), "predvars")
    attr(fit$model, "terms") <- fit$terms
    fit$formula <- formula
    fit$na.action <- dropped_units(fit$na.action, stacked$rows)
  }
  fit
}

# The rows that a fit dropped, which also know how many units have none left.
dropped_units <- function(dropped, rows) {
  if (inherits(dropped, "omit")) {
    units <- length(setdiff(rows[dropped], rows[-dropped]))
    dropped <- structure(dropped, units = units, class = c("svyimputed_omit", "omit"))
  }
  dropped
}

#' @importFrom stats naprint
#' @export
naprint.svyimputed_omit <- function(x, ...) {
  paste(count_of(attr(x, "units"), "unit"), "deleted due to missingness")
}

check_spread <- function(about, what) {
  if (!is.null(about$predicted)) {
    refuse(about$predicted[1], what, " would be wrong. ", about$predicted[2])
  }
}

check_units <- function(about, what) {
  if (!is.null(about$stacked_units)) {
    fail(
      "unsupported",
      "This regression has a row for each fraction of an imputed value, not for each unit, so ",
      what,
      " would be wrong. Fit it on completed_design(imp) to look at one completed file, or impute ",
      "with a method that gives each unit one value, such as svyimpute_pmm()."
    )
  }
}
