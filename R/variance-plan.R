# Which estimator of the variance a request comes to.

# Returns `method` ("linearization", "replicates" or "census"), any `replicates`, the
# `sampling_fractions` and a `label`; `built` names any replicates that were built.
variance_plan <- function(imp, request, term_sets = list()) {
  variance <- request$variance
  if (variance == "berger") {
    return(replicate_plan(berger_replicates(imp$design)))
  }
  if (variance == "linearization") {
    check_linearizable(imp, term_sets)
  }
  if (has_replicates(imp$design)) {
    return(supplied_plan(imp, variance, length(term_sets) > 0))
  }
  if (variance == "auto" && !is.null(unlinearizable_fill(imp, term_sets))) {
    variance <- request$variance <- default_replicate_type(imp$design)
  }
  if (variance %in% c("BRR", "jackknife", "bootstrap")) {
    return(c(replicate_plan(built_replicates(imp, request)), list(built = variance)))
  }
  list(
    method = "linearization",
    sampling_fractions = sampling_fractions(original_design(imp)),
    label = "linearization"
  )
}

replicate_plan <- function(replicates) {
  if (is.null(replicates)) {
    return(list(
      method = "census",
      sampling_fractions = 1,
      label = "nonresponse alone, as a census has no replicates"
    ))
  }
  list(
    method = "replicates",
    replicates = replicates,
    sampling_fractions = replicates$sampling_fractions,
    label = replicates$label
  )
}

supplied_plan <- function(imp, variance, imputed) {
  replicates <- supplied_replicates(imp)
  types <- list(
    BRR = c("BRR", "Fay"),
    jackknife = c("JK1", "JKn", "JK2"),
    bootstrap = c("bootstrap", "subbootstrap", "mrbbootstrap")
  )
  if (variance %in% names(types) && !replicates$type %in% types[[variance]]) {
    fail(
      "design",
      "This design has its own ",
      replicates$type,
      " replicates, and no others can be built from it. Use variance = \"auto\"."
    )
  }
  if (imputed && !is.null(replicates$caveat)) {
    caution("fpc", replicates$caveat)
  }
  plan <- replicate_plan(replicates)
  if (variance == "linearization") {
    plan[c("method", "label")] <- list("linearization", paste("linearization, through", plan$label))
  }
  plan
}

# The first fill whose model has no derivative for this statistic, or NULL. Only matrix completion
# can lack one, itself or through a later model that read its predictions.
unlinearizable_fill <- function(imp, term_sets) {
  behind <- function(fill) {
    for (earlier in imp$fills[step_of(imp, fill)$upstream]) {
      is_completion <- !is.null(model_of(step_of(imp, earlier))$linearizes)
      culprit <- if (is_completion) earlier else behind(earlier)
      if (!is.null(culprit)) return(culprit)
    }
  }
  for (term_set in Filter(function(term_set) !kind_of(term_set$fills[[1]])$drawn, term_sets)) {
    fill <- term_set$fills[[1]]
    step <- step_of(imp, fill)
    linearizes <- model_of(step)$linearizes
    culprit <- if (is.null(linearizes)) {
      behind(fill)
    } else if (length(step$upstream) > 0 || !linearizes(smooth_slopes(imp, term_set))) {
      fill
    }
    if (!is.null(culprit)) return(culprit)
  }
}

check_linearizable <- function(imp, term_sets) {
  fill <- unlinearizable_fill(imp, term_sets)
  if (!is.null(fill)) {
    fail(
      "needs_replicates",
      method_text(imp, fill),
      ", which can be linearized only for means and totals of the whole population and their ",
      "ratios, from observed covariates. Use replicates: variance = \"auto\", \"BRR\", ",
      "\"jackknife\" or \"bootstrap\"."
    )
  }
}
