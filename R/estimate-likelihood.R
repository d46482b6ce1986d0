# Intervals and tests from a regression's deviance, scaled by the variance that includes the
# imputation (Rao and Scott's correction).

# How far the deviance rises when the fit's own rows are fitted with the regressors `x`, and `shift`
# is added to the offset. It is in `units`, since glm.fit() stops early on a tiny deviance.
deviance_rise <- function(fit, x, shift = 0, units = 1) {
  refit <- suppressWarnings(stats::glm.fit(
    x,
    fit$y,
    weights = fit$prior.weights / units,
    etastart = fit$linear.predictors,
    offset = rep_len((fit$offset %||% 0) + shift, length(fit$y)),
    family = fit$family,
    control = list(epsilon = 1e-12, maxit = 100)
  ))
  refit$deviance - stats::deviance(fit) / units
}

# The regressors of the coefficients that are not aliased.
estimable_regressors <- function(fit) {
  stats::model.matrix(fit)[, !is.na(fit$coefficients), drop = FALSE]
}

# The values of the `index`th coefficient at which the likelihood ratio test just rejects. NA on a
# side where it never does.
profile_limits <- function(index, fit, critical) {
  x <- estimable_regressors(fit)
  estimate <- fit$coefficients[!is.na(fit$coefficients)][[index]]
  error <- sqrt(fit$cov.unscaled[index, index])
  excess <- function(errors) {
    shift <- x[, index] * (estimate + errors * error)
    units <- error^2 / fit$naive.cov[index, index]
    sqrt(max(deviance_rise(fit, x[, -index, drop = FALSE], shift, units), 0)) - critical
  }
  limit <- function(side) {
    found <- tryCatch(
      stats::uniroot(
        function(errors) excess(side * errors),
        c(0, critical),
        f.lower = -critical,
        extendInt = "upX",
        tol = 1e-8,
        maxiter = 30
      )$root,
      error = function(error) NA
    )
    estimate + side * found * error
  }
  c(limit(-1), limit(1))
}

# Combinations of the `larger` fit's coefficients, one in each column, that are all 0 in the
# `smaller`. They come from the spaces that the two span, so the terms' labels do not matter.
nested_contrasts <- function(smaller, larger) {
  data <- domain_data(checked(larger$survey.design))
  frames <- lapply(list(smaller, larger), function(fit) {
    stats::model.frame(stats::terms(fit), data, xlev = fit$xlevels, na.action = stats::na.pass)
  })
  rows <- stats::complete.cases(frames[[1]], frames[[2]])
  x <- Map(
    function(fit, frame) {
      columns <- stats::model.matrix(stats::terms(fit), frame, fit$contrasts)
      columns[rows, !is.na(fit$coefficients), drop = FALSE]
    },
    list(smaller, larger),
    frames
  )
  spanned <- qr(x[[2]])
  agree <- function(read) isTRUE(all.equal(read(frames[[1]]), read(frames[[2]])))
  obstacles <- c(
    "they have different outcomes, offsets or families" = !agree(stats::model.response) ||
      !agree(stats::model.offset) ||
      !identical(smaller$family[c("family", "link")], larger$family[c("family", "link")]),
    "they were fitted on different rows" = stats::nobs(smaller) != stats::nobs(larger),
    "neither is nested in the other" = ncol(x[[1]]) >= spanned$rank ||
      any(colSums(qr.resid(spanned, x[[1]])^2) > 1e-12 * colSums(x[[1]]^2)),
    "the larger has a term that only some draws show" = spanned$rank < ncol(x[[2]])
  )
  if (any(obstacles)) {
    fail(
      "argument",
      "These models cannot be compared, as ",
      names(which(obstacles))[1],
      ". Fit both on one design, and write the larger as the smaller plus some terms."
    )
  }
  # In standard errors, so that no regressor's units can swamp another's.
  errors <- sqrt(diag(larger$naive.cov))
  basis <- qr.Q(qr(qr.coef(spanned, x[[1]]) / errors), complete = TRUE)
  kept <- seq_len(ncol(x[[1]]))
  list(kept = basis[, kept, drop = FALSE] * errors, tested = basis[, -kept, drop = FALSE] / errors)
}

# The test of two nested fits, in the form of regTermTest().
nested_test <- function(first, second, test, method) {
  fits <- list(first, second)[order(c(first$rank, second$rank))]
  larger <- fits[[2]]
  contrasts <- nested_contrasts(fits[[1]], larger)
  variance_of <- function(variance) crossprod(contrasts$tested, variance %*% contrasts$tested)
  count <- ncol(contrasts$tested)
  ddf <- if (test == "F") larger$df.residual else Inf
  labels <- lapply(fits, function(fit) attr(stats::terms(fit), "term.labels"))
  result <- list(
    mcall = larger$call,
    df = count,
    ddf = ddf,
    test.terms = c(setdiff(labels[[2]], labels[[1]]), "-", setdiff(labels[[1]], labels[[2]]))
  )
  variance <- variance_of(larger$cov.unscaled)
  if (method == "Wald") {
    estimates <- crossprod(contrasts$tested, stats::na.omit(larger$coefficients))
    statistic <- wald_statistic(drop(estimates), variance) / count
    p <- stats::pf(statistic, count, ddf, lower.tail = FALSE)
    return(structure(c(result, list(Ftest = statistic, p = p)), class = "regTermTest"))
  }
  lambda <- Re(eigen(solve(variance_of(larger$naive.cov), variance), only.values = TRUE)$values)
  x <- estimable_regressors(larger) %*% contrasts$kept
  chisq <- deviance_rise(larger, x, units = mean(lambda)) * mean(lambda)
  p <- survey::pFsum(chisq, rep(1, count), lambda, ddf, lower.tail = FALSE, method = "saddlepoint")
  structure(c(result, list(chisq = chisq, lambda = lambda, p = p)), class = "regTermTestLRT")
}
