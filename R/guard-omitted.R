# The test for a domain or regressor that the imputation left out.

# The chance of a false alarm for one item, however many variables are tested.
omitted_level <- 0.01

# Warns of the `suspects` that predict their item. Returns a note on the others, since a test can
# miss. `tested` is an environment that keeps the p-values.
test_omitted <- function(imp, suspects, tested) {
  ids <- vapply(suspects, function(suspect) suspect$fill$id, 0L)
  labels <- vapply(suspects, function(suspect) recipe_label(suspect$recipe), "")
  keys <- paste(ids, labels)
  findings <- assumptions <- character()
  for (own in split(which(!duplicated(keys)), ids[!duplicated(keys)])) {
    fill <- suspects[[own[1]]]$fill
    delayedAssign("residuals", fill_residuals(imp, fill))
    for (one in own) {
      tested[[keys[one]]] <- tested[[keys[one]]] %||%
        residual_test(imp, fill, residuals, suspects[[one]]$recipe$values)
    }
    clear <- unlist(mget(keys[own], tested)) < omitted_level / length(own)
    findings <- c(findings, prediction_text(labels[own][is_true(clear)], fill$item, TRUE))
    assumptions <- c(assumptions, prediction_text(labels[own][is_true(!clear)], fill$item, FALSE))
  }
  if (length(findings) > 0) {
    caution(
      "omitted",
      "Among the respondents, ",
      listing(findings, sep = "; "),
      " beyond what the imputation used, so the estimate is pulled towards no difference. ",
      "Put the variable in the imputation's model or in `by`."
    )
  }
  assumption_note(assumptions)
}

# Says whether the variables `labels` predict an `item`. NULL if there are none.
prediction_text <- function(labels, item, predicts) {
  verbs <- if (predicts) c("predicts", "predict") else c("does not predict", "do not predict")
  if (length(labels) > 0) paste(listing(tick(labels)), verbs[min(length(labels), 2)], tick(item))
}

assumption_note <- function(assumptions) {
  if (length(assumptions) > 0) {
    paste0("This assumes that ", listing(assumptions, 3, "; "), " beyond what the imputation used.")
  }
}

# The p-value of a score test of the residuals on a variable, with Bonferroni's rule over columns.
# NA if the model spans the variable after all.
residual_test <- function(imp, fill, residuals, variable) {
  step <- step_of(imp, fill)
  variable <- take(variable, step$rows)
  used <- which(!is.na(residuals[, 1]) & !has_missing(variable))
  if (length(used) < 5) {
    return(1)
  }
  variable <- take(variable, used)
  columns <- if (is_categorical(variable)) {
    codes <- category_codes(variable)$codes
    levels <- commonest_codes(codes, 50)
    outer(codes, if (length(levels) == 2) levels[1] else levels, "==") + 0
  } else {
    matrix(as.double(unclass(variable)), length(used))
  }
  weights <- abs(step$weights[used])
  unexplained <- beyond_model(imp, fill, used)
  columns <- unexplained(columns)
  if (all(columns == 0)) {
    return(NA)
  }
  residuals <- unexplained(residuals[used, , drop = FALSE])
  psus <- first_stage(imp$design)$psu[step$rows[used]]
  cluster <- if (anyDuplicated(psus) > 0) match(psus, unique(psus))
  ratios <- apply(residuals, 2, function(residual) {
    scores <- columns * (residual * weights)
    variance <- colSums(scores^2)
    # The larger of two variances: clusters can only add to it, and few of them estimate it badly.
    if (!is.null(cluster)) {
      variance <- pmax(variance, colSums(scale(rowsum(scores, cluster), scale = FALSE)^2))
    }
    ratio_or_zero(abs(colSums(scores)), sqrt(variance))
  })
  length(ratios) * 2 * stats::pt(-max(ratios), max(cluster %||% length(used), 5) - 1)
}

# A function that takes from columns, on the places `used`, what the classes and covariates explain.
beyond_model <- function(imp, fill, used) {
  step <- step_of(imp, fill)
  classes <- fill_classes(imp, fill)
  weights <- abs(step$weights[used])
  class <- classes$codes[used]
  centre <- function(values) values - take(mean_by(values, weights, class, classes$count), class)
  covariates <- step$inputs$covariates %||% step$inputs$outcome1 %||% step$points
  decomposition <- if (!is.null(covariates)) {
    covariates <- take(as.matrix(covariates), used)
    qr(without_rounding(centre(covariates), covariates) * sqrt(weights))
  }
  function(values) {
    left <- centre(values)
    if (!is.null(decomposition)) {
      left <- qr.resid(decomposition, left * sqrt(weights)) / sqrt(weights)
    }
    without_rounding(left, values)
  }
}

# Sets to 0 the columns of `left` that are only the rounding error of those of `whole`.
without_rounding <- function(left, whole) {
  left[, colSums(abs(left)) <= 1e-11 * colSums(abs(whole))] <- 0
  left
}
