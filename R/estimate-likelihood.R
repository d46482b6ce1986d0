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
    # uniroot() fails where the deviance never rises that far.
    found <- tryCatch(
      stats::uniroot(
        function(errors) excess(side * errors),
        c(0, critical),
        f.lower = -critical,
        extendInt = "upX",
        tol = 1e-8,
        maxiter = 30
      )$root,
      error = function(error) {
        caution(
          "interval",
          "No likelihood limit was found for ",
          tick(colnames(x)[index]),
          ", so it is NA. Wald's interval, the default, needs no search."
        )
        NA
      }
    )
    estimate + side * found * error
  }
  c(limit(-1), limit(1))
}

# A fit's variables and offset, on the completed file of the design `imp`.
completed_frame <- function(fit, imp) {
  arguments <- list(stats::terms(fit), domain_data(imp), offset = fit$call$offset)
  do.call(stats::model.frame, c(arguments, list(na.action = stats::na.pass)))
}

fail_to_compare <- function(obstacles) {
  if (any(obstacles)) {
    fail(
      "argument",
      "These models cannot be compared, as ",
      names(which(obstacles))[1],
      ". Fit both on one design, and write the larger as the smaller plus some terms."
    )
  }
}

# Stops unless two fits are of the same data. Returns whether they have the same offset and
# intercept too.
check_comparable <- function(first, second) {
  if (!inherits(second, "svyimputed_fit")) {
    fail("argument", "Only one of these models is on an imputed design. Fit both on it.")
  }
  fits <- list(first, second)
  designs <- lapply(fits, selected_design)
  frames <- Map(completed_frame, fits, designs)
  agree <- function(read, both = frames) same_values(read(both[[1]]), read(both[[2]]))
  shared <- intersect(names(frames[[1]])[-1], names(frames[[2]])[-1])
  family_of <- function(fit) c(sub("^quasi(.)", "\\1", fit$family$family), fit$family$link)
  weights_of <- function(imp) design_weights(imp$design) * subset_rows(imp)
  agrees_in <- function(name) agree(function(frame) frame[[name]])
  same_variables <- all(vapply(setdiff(shared, "(offset)"), agrees_in, NA))
  fail_to_compare(c(
    "they were fitted on different rows" = !agree(weights_of, designs),
    "they have different outcomes or families" = !agrees_in(1) || !agree(family_of, fits),
    "a variable has other values in each" = !same_variables
  ))
  agree(stats::model.offset) && agree(function(frame) attr(stats::terms(frame), "intercept"))
}

has_nested_labels <- function(first, second) {
  labels <- lapply(list(first, second), function(fit) attr(stats::terms(fit), "term.labels"))
  all(labels[[1]] %in% labels[[2]]) || all(labels[[2]] %in% labels[[1]])
}

# The `smaller` fit as a hypothesis on the coefficients of the `larger`: their departure from `null`
# is a combination of the columns of `kept`, and so the contrasts `tested` of it are 0. These come
# from the spaces that the two span, so the terms' labels do not matter.
nested_contrasts <- function(smaller, larger) {
  frames <- lapply(list(smaller, larger), completed_frame, checked(larger$survey.design))
  regressors <- function(fit, frame) {
    frame[names(fit$xlevels)] <- Map(factor, frame[names(fit$xlevels)], fit$xlevels)
    columns <- stats::model.matrix(stats::terms(fit), frame, fit$contrasts)
    columns[, !is.na(fit$coefficients), drop = FALSE]
  }
  x <- Map(regressors, list(smaller, larger), frames)
  rows <- stats::complete.cases(frames[[1]], frames[[2]], x[[1]], x[[2]])
  x <- lapply(x, take, which(rows))
  offsets <- lapply(frames, function(frame) {
    stats::model.offset(frame)[rows] %||% numeric(sum(rows))
  })
  spanned <- qr(x[[2]])
  within <- cbind(x[[1]], offsets[[1]] - offsets[[2]])
  fail_to_compare(c(
    "they were fitted on different rows" = stats::nobs(smaller) != stats::nobs(larger),
    "neither is nested in the other" = ncol(x[[1]]) >= spanned$rank ||
      any(colSums(qr.resid(spanned, within)^2) > 1e-12 * colSums(within^2)),
    "the larger has a term that only some draws show" = spanned$rank < ncol(x[[2]])
  ))
  # In standard errors, so that no regressor's units can swamp another's.
  errors <- sqrt(diag(larger$naive.cov))
  basis <- qr.Q(qr(qr.coef(spanned, x[[1]]) / errors), complete = TRUE)
  kept <- seq_len(ncol(x[[1]]))
  list(
    null = qr.coef(spanned, offsets[[1]] - offsets[[2]]),
    kept = basis[, kept, drop = FALSE] * errors,
    tested = basis[, setdiff(seq_along(errors), kept), drop = FALSE] / errors
  )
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
    estimates <- crossprod(contrasts$tested, stats::na.omit(larger$coefficients) - contrasts$null)
    statistic <- wald_statistic(drop(estimates), variance) / count
    p <- stats::pf(statistic, count, ddf, lower.tail = FALSE)
    return(structure(c(result, list(Ftest = statistic, p = p)), class = "regTermTest"))
  }
  lambda <- Re(eigen(solve(variance_of(larger$naive.cov), variance), only.values = TRUE)$values)
  x <- estimable_regressors(larger)
  shift <- drop(x %*% contrasts$null)
  chisq <- deviance_rise(larger, x %*% contrasts$kept, shift, mean(lambda)) * mean(lambda)
  p <- survey::pFsum(chisq, rep(1, count), lambda, ddf, lower.tail = FALSE, method = "saddlepoint")
  structure(c(result, list(chisq = chisq, lambda = lambda, p = p)), class = "regTermTestLRT")
}
