# The general route, for an opaque statistic: any function of a replicate design, whose code we
# cannot see into. It is run on a replicate file, and so its variance includes the imputation.

# A term that stands for any function of `recipes`, and so may relate each of them to every other.
# The recipes at the positions `explaining` are groups or regressors.
opaque_term <- function(imp, recipes, label, drop_missing = FALSE, explaining = integer()) {
  inside <- settled_rows(imp, recipes, drop_missing)
  columns <- function(values, rows) matrix(0, length(rows %||% inside))
  new_term(imp, inside, recipes, columns, label, form = "curved", explaining = explaining)
}

# The plan of a request that can only be met by replicates.
replicated_plan <- function(imp, request, is_imputed = TRUE) {
  if (request$variance %in% c("linearization", "berger", "plugin")) {
    fail(
      "needs_replicates",
      "This analysis needs replicates. Use variance = \"auto\", \"BRR\", \"jackknife\" or ",
      "\"bootstrap\"."
    )
  }
  if (has_replicates(imp$design)) {
    return(supplied_plan(imp, request$variance, is_imputed))
  }
  if (request$variance %in% c("auto", "naive")) {
    request$variance <- default_replicate_type(imp$design)
  }
  variance_plan(imp, request)
}

# `task` has `fit(design)`, which gets the term's recipes as its columns, and `read(result)`, which
# gives an `estimate` and its `variance`. Unless it is `trusted`, it is checked for what goes wrong
# when a unit has several rows.
#
# Returns the `result` on the completed file and its `estimate`; the `variance`; the
# `replicate_file`, its `design`, and the result that was `replicated` on that; and `about`.
opaque_analysis <- function(imp, term, task, request) {
  route <- new_route(
    find_violations = opaque_violations,
    correct = file_corrections,
    take_variance = replicated_results,
    weigh_violations = test_all_omitted,
    measure_shares = opaque_shares,
    check_models = opaque_bias,
    costly = TRUE
  )
  analysis <- follow_route(route, imp, list(terms = list(term), task = task), request)
  announce_analysis(analysis$about)
  analysis
}

# The corrections as moves of weight, in a `replicate_file` of the statistic's one term.
file_corrections <- function(analysis) {
  imp <- analysis$imp
  term <- analysis$statistic$terms[[1]]
  fills <- if (analysis$is_honest) imp$fills[touched_fills(list(term))]
  plan <- replicated_plan(imp, analysis$request, length(fills) > 0)
  replicate_file <- new_replicate_file(imp, term, term$recipes, plan, length(fills) > 0)
  list(
    fills = fills,
    plan = replace(plan, "label", replicate_file$replicates$label),
    replicate_file = replicate_file
  )
}

# The effect of a violation on such a statistic cannot be bounded, so every fatal one stops it.
opaque_violations <- function(analysis) {
  imp <- analysis$imp
  term <- analysis$statistic$terms[[1]]
  for (fill in imp$fills[touched_fills(list(term))]) {
    if (kind_of(fill)$deterministic || kind_of(fill)$numeric_mean && fill$id %in% term$propagated) {
      refuse(
        lacks_spread_text(imp, fill),
        "an analysis that may not be linear in it could be biased. ",
        spread_advice(imp)
      )
    }
  }
  violations <- find_violations(imp, analysis$statistic)
  refuse_fatal(violations)
  for (violation in Filter(function(violation) violation$kind == "warning", violations)) {
    caution("biased", violation$cause, ". ", violation$mend)
  }
  violations
}

replicated_results <- function(analysis) {
  imp <- analysis$imp
  term <- analysis$statistic$terms[[1]]
  task <- analysis$statistic$task
  replicate_file <- analysis$replicate_file
  degf <- domain_degf(imp, if (has_replicates(imp$design)) settled_rows(imp) else term$inside)
  data <- as_frame(replicate_file$values, length(replicate_file$rows))
  design <- replicate_file_design(imp, replicate_file, data, degf)
  result <- task$fit(
    if (replicate_file$is_direct) design else file_design(imp, replicate_file, data, degf)
  )
  # A second run would repeat every warning of the first, but for svrVar()'s of failed replicates.
  is_new <- function(call) rlang::is_call(call, "svrVar")
  replicated <- if (replicate_file$is_direct) {
    result
  } else {
    filter_warnings(suppressMessages(task$fit(design)), is_new)
  }
  found <- c(task$read(replicated), list(result = result, replicated = replicated, design = design))
  file <- task$read(result)
  check_replicated(found, file)
  if (!isTRUE(task$trusted)) {
    probe_function(c(found, list(replicate_file = replicate_file)), task, analysis$plan)
  }
  errors <- standard_errors(found$variance, names(file$estimate))
  c(replace(found, "estimate", file["estimate"]), list(errors = errors))
}

# The estimate's own rows. Their replicates are there to be run, and their variance is not used.
file_design <- function(imp, replicate_file, data, degf) {
  kept <- which(replicate_file$fraction > 0 & replicate_file$member)
  weights <- full_sample_weights(imp, replicate_file)[kept]
  replicates <- replicate_file$replicates
  rises <- unit_rises(imp, replicates, replicate_file$rows[kept])
  table_design(take_frame(data, kept), weights, weights * (1 + rises), replicates, degf)
}

check_replicated <- function(replicated, file) {
  same <- identical(names(replicated$estimate), names(file$estimate)) &&
    length(replicated$estimate) == length(file$estimate)
  if (!same || any(is.finite(file$estimate) & !is.finite(replicated$estimate))) {
    refuse(
      "The variance needs this analysis at other values that the imputed items could have got, ",
      "and there it does not exist, or has other groups. Make any groups a factor with update(), ",
      "and use expressions that exist for every value."
    )
  }
}
