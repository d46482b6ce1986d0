# Results: survey's own classes, with a note of the variance used.

annotate <- function(result, about) {
  attr(result, "imputation") <- about
  class(result) <- c("svyimputed_result", class(result))
  result
}

# Whether a model was fitted on a replicate file, and so has no plain design of its own.
is_replicated_fit <- function(fit) is.null(about_of(fit)$fitted_design)

# What a result says about its variance. One that was saved in format 1 has only the printed label,
# so this is the one place that reads the fields back from that text.
about_of <- function(result) {
  about <- attr(result, "imputation")
  if (is.null(about[["label"]])) {
    return(about)
  }
  new_about(
    gsub("^naive \\(.*\\), by |, including the imputation$|; no imputed.*", "", about$label),
    imputed = endsWith(about$label, "including the imputation"),
    naive = startsWith(about$label, "naive"),
    notes = about$notes,
    nonresponse_share = about$share,
    beyond_replicates = isTRUE(about$beyond_replicates),
    fitted_design = about$fitted_design
  )
}

unannotated <- function(result) {
  attr(result, "imputation") <- NULL
  ours <- c("svyimputed_result", "svyimputed_fit", "svyimputed_model", "svyimputed_predicted")
  class(result) <- setdiff(class(result), ours)
  result
}

design_field <- function(fit) if (inherits(fit, "svynls")) "design" else "survey.design"

# A model as survey's own methods need it, on a plain design.
survey_fit <- function(fit) {
  plain <- unannotated(fit)
  if (!is_replicated_fit(fit)) {
    plain[[design_field(fit)]] <- about_of(fit)$fitted_design
  }
  plain
}

known_estimate <- function(statistic) replace(statistic$estimate, statistic$unknown, NA)

# The replicate estimates, as survey returns them.
returned_replicates <- function(analysis) {
  replicates <- analysis$plan$replicates
  if (is.null(analysis$replicates) || replicates$type == "berger") {
    fail(
      "argument",
      "`return.replicates` needs replicates. Use variance = \"BRR\", ",
      "\"jackknife\" or \"bootstrap\"."
    )
  }
  structure(
    drop(analysis$replicates),
    scale = replicates$scale,
    rscales = replicates$rscales,
    mse = replicates$mse
  )
}

# The variance over that of a simple random sample of the completed file.
design_effects <- function(imp, statistic, variance, deff) {
  check_deff(deff)
  if (isFALSE(deff)) {
    return(NULL)
  }
  # A unit's draws spread as a sample's values would, and together count as one.
  fills <- Filter(has_draws, imp$fills[touched_fills(statistic$terms)])
  stacked <- members_of(stack_fractions(imp, fills, which(statistic$terms[[1]]$inside)))
  values <- statistic$values[stacked$rows, , drop = FALSE]
  for (index in which(lengths(pluck(statistic$terms, "draws")) > 0)) {
    term <- statistic$terms[[index]]
    values[, statistic$columns[[index]]] <- term$evaluate(stacked$rows, stacked$override)
  }
  values[, statistic$unknown_columns] <- 0
  size <- sum(stacked$fraction)
  weights <- design_weights(imp$design)[stacked$rows] * stacked$fraction
  influence <- tcrossprod(values, statistic$jacobian)
  population <- sum(weights)
  # cov.wt() takes no negative weight, which a calibration can give.
  centred <- sweep(influence, 2, weighted_totals(influence, weights) / population)
  srs_variance <- crossprod(centred * weights, centred) / population / (size - 1)
  if (identical(deff, "replace")) {
    return(variance / (srs_variance * population^2))
  }
  if (population < size) {
    caution("deff", "The weights sum to less than the sample's size, so there is no design effect.")
  }
  variance / (srs_variance * population * if (population >= size) population - size else NA)
}

# A test prints only its method, so the notes go there too.
label_test <- function(test, about) {
  method <- paste0(test$method, " (variance: ", about_label(about), ")")
  test$method <- paste(c(method, about$notes), collapse = ". ")
  test
}

estimate_keys <- function(estimates) paste(names(estimates), estimates)

wald_statistic <- function(estimates, covariance) {
  scaled <- tryCatch(solve(covariance, estimates), error = function(error) {
    fail(
      "singular",
      "There are too many cells or groups for the design's PSUs, or empty ones. Merge levels."
    )
  })
  sum(estimates * scaled)
}
