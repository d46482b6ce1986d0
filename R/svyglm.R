#' @rdname svyimpute_estimators
#' @export
svyglm.svyimputed <- function(
  formula,
  design,
  subset = NULL,
  family = stats::gaussian(),
  start = NULL,
  ...,
  return.replicates = FALSE,
  variance = "auto"
) {
  imp <- checked(design)
  check_formula(formula, "formula", 2)
  dots <- as.list(substitute(list(...)))[-1]
  ours <- rlang::names2(dots) %in% variance_arguments
  request <- variance_request(
    imp,
    variance,
    lapply(which(stats::setNames(ours, names(dots))), function(position) ...elt(position))
  )
  condition <- if (!is.null(substitute(subset))) {
    analysis_recipe(imp, substitute(subset), parent.frame(), "`subset`")
  }
  if (!is.null(condition)) {
    imp <- restrict(imp, c(condition, list(label = label_of(substitute(subset)))))
  }
  if (is.character(family)) {
    family <- get(family, mode = "function", envir = parent.frame())
  }
  if (is.function(family)) {
    family <- family()
  }
  dots <- dots[!ours & !rlang::names2(dots) %in% c("influence", "deff")]
  by_row <- names(dots) %in% c("weights", "offset")
  dots[!by_row] <- lapply(dots[!by_row], eval, parent.frame())

  formula <- stats::formula(stats::terms(formula, data = design_data(imp$design)))
  # survey evaluates the call that it is given, so the values are put into it.
  ask_survey <- function(design, ...) {
    call <- as.call(c(
      quote(survey::svyglm),
      list(formula = formula, design = quote(design), family = family, start = start, ...),
      dots
    ))
    tryCatch(eval(call), error = function(error) {
      fail(
        "regression",
        "survey::svyglm() could not fit this model: ",
        conditionMessage(error),
        ". Check its terms and family."
      )
    })
  }
  recipes <- formula_recipes(imp, formula, list(variance = "naive"), "formula", backtick = FALSE)
  weights <- design_weights(imp$design)
  inside <- settled_rows(imp, weights, recipes, drop_missing = TRUE)
  extra <- lapply(
    intersect(unlist(lapply(dots[by_row], all.vars)), names(design_data(imp$design))),
    variable_recipe,
    imp = imp
  )
  reading <- new_term(imp, inside, c(recipes, extra), NULL, "the regression")
  if (is_plain(imp, list(reading), request)) {
    plain <- plain_analysis(
      imp,
      request,
      c(all.vars(formula), unlist(lapply(dots[by_row], all.vars)))
    )
    fit <- if (return.replicates) {
      ask_survey(plain$design, return.replicates = TRUE)
    } else {
      ask_survey(plain$design)
    }
    found <- list(about = c(plain$about, list(fitted_design = fit$survey.design)))
    if (!is.null(imp$caller)) imp$caller$record(list(), plain$about)
  } else {
    if (any(by_row)) {
      refuse(
        "`weights` and `offset` cannot be followed through the imputation. Write offset() in the formula."
      )
    }
    found <- imputed_regression(imp, formula, recipes, reading, ask_survey, request)
    fit <- found$fit
    if (return.replicates) fit$replicates <- returned_replicates(found)
  }
  # Tests that refit the model must come back through the imputed design.
  imp$caller <- NULL
  imp[["call"]] <- design_call(imp$design)
  fit$survey.design <- imp
  fit$call <- match.call()
  fit$call[[1]] <- quote(svyglm)
  annotate(fit, found$about)
}

imputed_regression <- function(imp, formula, recipes, reading, ask_survey, request) {
  if (request$variance != "naive") {
    for (recipe in Filter(function(recipe) length(recipe$parts) > 0, recipes)) {
      check_row_wise(recipe, "`formula`")
    }
    check_regressors(imp, recipes[[1]], recipes[-1], reading)
  }
  weights <- design_weights(imp$design)
  # A plain outcome's fractions average to the file's value, and the scores are linear in it.
  only_outcome <- if (is.null(recipes[[1]]$inputs)) {
    setdiff(recipes[[1]]$parts, recipe_parts(c(recipes[-1], moving_conditions(imp))))
  }
  spread_parts <- Filter(
    function(part) part$kind == "levels" || !part$id %in% only_outcome,
    fractional_parts(imp, reading$parts)
  )
  rows <- which(if (keeps_rows(imp$design)) rep(TRUE, length(weights)) else scope_rows(imp))
  stacked <- stack_fractions(imp, spread_parts, rows, all.vars(formula))
  stacked$weights <- (weights * reading$inside)[stacked$rows] * stacked$fraction
  if (any(stacked$weights < 0)) {
    fail("weights", "A regression cannot use negative weights. Calibrate with `bounds`.")
  }
  fit <- withCallingHandlers(
    ask_survey(independent_design(stacked$data, stacked$weights)),
    warning = function(condition) {
      if (grepl("observations with zero weight", conditionMessage(condition), fixed = TRUE)) {
        invokeRestart("muffleWarning")
      }
    }
  )
  statistic <- regression_statistic(imp, fit, recipes, reading$inside, stacked)
  found <- analyse(imp, statistic, request)
  found$about$fitted_design <- fit$survey.design
  fit$cov.unscaled <- found$variance
  counted <- if (has_replicates(imp$design)) settled_rows(imp, weights) else reading$inside
  fit$df.residual <- domain_degf(imp, counted) + 1 - length(statistic$estimate)
  c(found, list(fit = fit))
}

# The model matrix, outcome, trials and offset, from the values of the formula's variables.
regression_arrays <- function(fit, values) {
  terms <- stats::terms(fit)
  levels <- lapply(names(values), function(name) fit$xlevels[[name]])
  x <- model_matrix(list(terms = terms, levels = levels, contrasts = fit$contrasts), values)
  y <- values[[1]]
  trials <- if (NCOL(y) == 2) rowSums(y) else 1
  failure <- levels(fit$model[[1]])[1]
  y <- if (is.factor(y)) {
    as.double(y != failure)
  } else if (NCOL(y) == 2) {
    y[, 1] / pmax(trials, 1e-300)
  } else {
    as.double(y)
  }
  list(
    x = x[, !is.na(fit$coefficients), drop = FALSE],
    y = y,
    trials = trials,
    offset = Reduce(`+`, values[attr(terms, "offset")], 0)
  )
}

# Each row's score and information, as multiples of its covariates.
regression_scores <- function(arrays, coefficients, family) {
  eta <- drop(arrays$x %*% coefficients) + arrays$offset
  eta[is.na(eta)] <- 0
  mean <- family$linkinv(eta)
  slope <- family$mu.eta(eta)
  scale <- arrays$trials * slope / family$variance(mean)
  list(score = (arrays$y - mean) * scale, information = slope * scale)
}

regression_statistic <- function(imp, fit, recipes, inside, stacked) {
  estimate <- fit$coefficients[!is.na(fit$coefficients)]
  scores <- function(values, rows) {
    arrays <- regression_arrays(fit, values)
    arrays$x * regression_scores(arrays, estimate, fit$family)$score
  }
  statistic <- term_values(
    imp,
    list(new_term(imp, inside, recipes, scores, "the regression")),
    design_weights(imp$design)
  )
  statistic$unknown <- logical(length(estimate))

  used <- which(stacked$weights > 0)
  values <- lapply(recipes, function(recipe) {
    take(evaluate_recipe(recipe, stacked$rows, stacked$override), used)
  })
  arrays <- regression_arrays(fit, values)
  # Coordinates that start at the estimate and are orthogonal, whatever the covariates' units.
  root <- t(chol(fit$naive.cov))
  arrays$offset <- arrays$offset + drop(arrays$x %*% estimate)
  arrays$x <- arrays$x %*% root
  information <- stacked$weights[used] *
    regression_scores(arrays, 0 * estimate, fit$family)$information
  jacobian <- root %*% solve(crossprod(arrays$x * information, arrays$x), t(root), tol = 0)

  replicate <- function(replicates, shifts) {
    check_refit_limit(replicates$count)
    steps <- vapply(
      seq_len(replicates$count),
      function(one) {
        weights <- replicate_weights(replicates, one, stacked$rows[used]) * stacked$fraction[used]
        solve_scores(arrays, weights, drop(shifts[one, ] %*% root), fit$family)
      },
      estimate
    )
    t(estimate + root %*% matrix(steps, length(estimate)))
  }
  c(
    statistic,
    list(
      estimate = estimate,
      jacobian = jacobian,
      replicate = replicate,
      factors = c(domain_factors(imp), recipes[-1])
    )
  )
}

# Fisher scoring from zero, with `shift` added to the weighted scores. NA if they have no solution.
solve_scores <- function(arrays, weights, shift, family) {
  coefficients <- numeric(ncol(arrays$x))
  for (iteration in 1:25) {
    rows <- regression_scores(arrays, coefficients, family)
    information <- crossprod(arrays$x * (weights * rows$information), arrays$x)
    step <- tryCatch(
      solve(information, drop(crossprod(arrays$x, weights * rows$score)) + shift, tol = 1e-12),
      error = function(error) NA
    )
    coefficients <- coefficients + step
    linear <- family$family == "gaussian" && family$link == "identity"
    if (linear || !isTRUE(sum(step^2) > 1e-14 * sum(coefficients^2))) break
  }
  coefficients
}
