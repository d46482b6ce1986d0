# A fitted svyglm() as a statistic: its scores, and its solution under replicate weights.

# The model matrix, outcome, trials and offset, from the values of the formula's variables.
regression_arrays <- function(fit, values) {
  terms <- stats::terms(fit)
  x <- regressor_matrix(fit, terms, values)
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
  list(x = x, y = y, trials = trials, offset = Reduce(`+`, values[attr(terms, "offset")], 0))
}

regressor_matrix <- function(fit, terms, values) {
  # Without the outcome, plain regressors take model_matrix()'s quick way.
  if (length(values) > 1 && identical(attr(terms, "term.labels"), names(values)[-1])) {
    terms <- stats::delete.response(terms)
    values <- values[-1]
  }
  levels <- lapply(names(values), function(name) fit$xlevels[[name]])
  x <- model_matrix(new_recipe(terms = terms, levels = levels, contrasts = fit$contrasts), values)
  if (anyNA(fit$coefficients)) x[, !is.na(fit$coefficients), drop = FALSE] else x
}

# Each row's score, and a function for its information, as multiples of its covariates.
regression_scores <- function(arrays, coefficients, family) {
  eta <- drop(arrays$x %*% coefficients) + arrays$offset
  # Some links stop at NA.
  unknown <- if (anyNA(eta)) which(is.na(eta))
  eta[unknown] <- 0
  mean <- family$linkinv(eta)
  scale <- arrays$trials *
    if (family$is_canonical) 1 else family$mu.eta(eta) / family$variance(mean)
  score <- (arrays$y - mean) * scale
  score[unknown] <- NA
  list(score = score, information = function() family$mu.eta(eta) * scale)
}

# A family as regression_scores() takes it. Under a canonical link the mean's slope is its variance.
scoring_family <- function(family) {
  links <- c(gaussian = "identity", binomial = "logit", poisson = "log")
  described <- core_family(family)
  c(family, list(is_canonical = isTRUE(links[described$distribution] == described$link)))
}

regression_statistic <- function(imp, fit, recipes, inside, stacked) {
  estimate <- fit$coefficients[!is.na(fit$coefficients)]
  scoring <- scoring_family(fit$family)
  scores <- function(values, rows) {
    arrays <- regression_arrays(fit, values)
    arrays$x * regression_scores(arrays, estimate, scoring)$score
  }
  is_number <- is.numeric(recipes[[1]]$values) && !is.matrix(recipes[[1]]$values)
  form <- if (is_number) "linear" else "curved"
  term <- new_term(imp, inside, recipes, scores, "the regression", form, seq_along(recipes)[-1])
  extras <- list(
    regressors = recipes[-1],
    crossings = interaction_recipes(fit, recipes),
    stacked = TRUE
  )
  statistic <- term_values(imp, list(c(term, extras)))
  statistic$unknown <- logical(length(estimate))

  used <- which(stacked$weights > 0)
  values <- lapply(recipes, function(recipe) {
    take(evaluate_recipe(recipe, stacked$rows, stacked$override), used)
  })
  arrays <- regression_arrays(fit, values)
  # Coordinates that start at the estimate and are orthogonal, whatever the covariates' units.
  root <- t(chol(fit$naive.cov))
  family <- if (all(arrays$offset == 0)) core_family(fit$family)
  arrays$offset <- arrays$offset + drop(arrays$x %*% estimate)
  arrays$x <- arrays$x %*% root
  at_estimate <- regression_scores(arrays, 0 * estimate, scoring)
  information <- stacked$weights[used] * at_estimate$information()
  # What glm() left unsolved is taken off each replicate, or it would pass for variance.
  unsolved <- weighted_totals(arrays$x, stacked$weights[used] * at_estimate$score)
  jacobian <- root %*% solve(crossprod(arrays$x * information, arrays$x), t(root), tol = 0)

  replicate <- function(replicates, shifts, moving) {
    rows <- restacked(stacked, used)
    shifts <- crossprod(root, t(shifts)) - unsolved
    solve_one <- function(weights, one) solve_scores(arrays, weights, shifts[, one], scoring)
    changes <- if (is.null(family) || length(moving) > 0) {
      unlist(each_stacked_replicate(imp, rows, replicates, moving, solve_one))
    } else {
      model <- c(arrays[c("x", "y")], list(start = forwardsolve(root, estimate), shifts = shifts))
      model[c("rows", "factors")] <- list(rows$rows, rows$fraction * arrays$trials)
      coefficient_changes(model, family, replicates, function(one) {
        solve_one(replicate_weights(replicates, one, rows$rows) * rows$fraction, one)
      })
    }
    t(estimate + root %*% matrix(changes, length(estimate)))
  }
  statistic[c("estimate", "jacobian", "replicate")] <- list(estimate, jacobian, replicate)
  c(statistic, list(next_change = drop(jacobian %*% backsolve(t(root), unsolved))))
}

# Each replicate's change in the coefficients. `solve_slowly` takes those that the core gives up.
coefficient_changes <- function(model, family, replicates, solve_slowly) {
  check_refit_limit(replicates$count)
  changes <- call_rust(
    wrap__replicate_coefficients,
    replicates$weights,
    model,
    family,
    work = length(model$x) * replicates$count,
    task = "Refitting"
  ) -
    model$start
  for (one in which(is.na(changes[1, ]))) {
    changes[, one] <- solve_slowly(one)
  }
  changes
}

# The columns of each of the model's interactions among observed variables.
interaction_recipes <- function(fit, recipes) {
  terms <- stats::terms(fit)
  observed <- lengths(pluck(recipes, "fills")) == 0
  is_observed <- function(term) all(observed[attr(terms, "factors")[, term] > 0])
  wanted <- Filter(is_observed, which(attr(terms, "order") > 1))
  if (length(wanted) == 0) {
    return(NULL)
  }
  owners <- attr(stats::model.matrix(fit), "assign")[!is.na(fit$coefficients)]
  columns <- regression_arrays(fit, pluck(recipes, "values"))$x
  lapply(intersect(wanted, owners), function(term) {
    new_recipe(columns[, owners == term, drop = FALSE], label = attr(terms, "term.labels")[term])
  })
}

# Fisher scoring from zero, with `shift` added to the weighted scores. NA if a step fails.
solve_scores <- function(arrays, weights, shift, family) {
  coefficients <- numeric(ncol(arrays$x))
  for (iteration in 1:25) {
    rows <- regression_scores(arrays, coefficients, family)
    information <- crossprod(arrays$x * (weights * rows$information()), arrays$x)
    change <- tryCatch(
      solve(information, drop(crossprod(arrays$x, weights * rows$score)) + shift, tol = 1e-12),
      error = function(error) NA
    )
    coefficients <- coefficients + change
    linear <- family$family == "gaussian" && family$link == "identity"
    if (linear || !isTRUE(sum(change^2) > 1e-14 * sum(coefficients^2))) {
      return(coefficients)
    }
  }
  # Rounding alone can keep the iterations going, where a replicate has the full sample's solution.
  if (max(abs(arrays$x %*% change)) > 1e-6 * max(abs(arrays$offset))) {
    caution(
      "convergence",
      "The regression did not converge in some replicates, as when a level has no event there. ",
      "Their last steps are used, which inflates the variance. Use Fay's BRR or linearization."
    )
  }
  coefficients
}
