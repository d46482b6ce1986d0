# The general route: any function of a replicate design, with a variance that includes the
# imputation.

# A term for what is done with `recipes` unseen, in which every one may meet every other.
opaque_term <- function(imp, recipes, label, drop_missing = FALSE, explaining = integer()) {
  inside <- settled_rows(imp, design_weights(imp$design), recipes, drop_missing)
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
# gives an `estimate` and its `variance`. Unless it is `trusted`, it is probed for what stacking
# spoils.
#
# Returns the `result` on the file and its `estimate`; the `variance`; the result that was
# `carried`, with its `design`; the `carrier`; and `about`.
opaque_analysis <- function(imp, term, task, request) {
  route <- new_route(
    find_faults = opaque_faults,
    correct = carrier_corrections,
    take_variance = carried_results,
    weigh_faults = test_all_omitted,
    measure_shares = opaque_shares,
    check_models = opaque_bias,
    costly = TRUE
  )
  analysis <- follow_route(route, imp, list(terms = list(term), task = task), request)
  announce_analysis(analysis$about)
  analysis
}

# The corrections as moves of weight, in a `carrier` of the statistic's one term.
carrier_corrections <- function(analysis) {
  imp <- analysis$imp
  term <- analysis$statistic$terms[[1]]
  fills <- if (analysis$is_honest) imp$fills[touched_fills(list(term))]
  plan <- replicated_plan(imp, analysis$request, length(fills) > 0)
  carrier <- new_carrier(imp, term, term$recipes, plan, length(fills) > 0)
  list(fills = fills, plan = replace(plan, "label", carrier$replicates$label), carrier = carrier)
}

# Nothing says how much the rows at fault could move such a statistic, so every fault stops it.
opaque_faults <- function(analysis) {
  imp <- analysis$imp
  term <- analysis$statistic$terms[[1]]
  for (fill in imp$fills[touched_fills(list(term))]) {
    if (kind_of(fill)$deterministic || kind_of(fill)$numeric_mean && fill$id %in% term$carried) {
      refuse(
        lacks_spread_text(imp, fill),
        "an analysis that may not be linear in it could be biased. ",
        spread_advice(imp)
      )
    }
  }
  faults <- find_faults(imp, analysis$statistic)
  for (fault in Filter(is_fatal, faults)) {
    refuse_fault(fault)
  }
  for (fault in Filter(function(fault) fault$kind == "warning", faults)) {
    caution("biased", fault$cause, ". ", fault$mend)
  }
  faults
}

carried_results <- function(analysis) {
  imp <- analysis$imp
  term <- analysis$statistic$terms[[1]]
  task <- analysis$statistic$task
  carrier <- analysis$carrier
  degf <- domain_degf(
    imp,
    if (has_replicates(imp$design)) settled_rows(imp, design_weights(imp$design)) else term$inside
  )
  data <- as_frame(carrier$values, length(carrier$rows))
  design <- carrier_design(imp, carrier, data, degf)
  result <- task$fit(if (carrier$is_direct) design else file_design(imp, carrier, data, degf))
  carried <- if (carrier$is_direct) result else muffled_repeats(task$fit(design))
  found <- c(task$read(carried), list(result = result, carried = carried, design = design))
  file <- task$read(result)
  check_carried(found, file)
  if (!isTRUE(task$trusted)) {
    probe_function(c(found, list(carrier = carrier)), task, analysis$plan)
  }
  errors <- standard_errors(found$variance, names(file$estimate))
  c(replace(found, "estimate", file["estimate"]), list(errors = errors))
}

# The second of two runs has said all that it has to say, unless replicates failed.
muffled_repeats <- function(code) {
  withCallingHandlers(suppressMessages(code), warning = function(condition) {
    if (!rlang::is_call(conditionCall(condition), "svrVar")) {
      invokeRestart("muffleWarning")
    }
  })
}

# The estimate's own rows. Their replicates are there to be run, and their variance is not used.
file_design <- function(imp, carrier, data, degf) {
  kept <- which(carrier$fraction > 0 & carrier$member)
  weights <- carrier_weights(imp, carrier)[kept]
  rises <- unit_rises(imp, carrier$replicates, carrier$rows[kept])
  table_design(take_frame(data, kept), weights, weights * (1 + rises), carrier$replicates, degf)
}

check_carried <- function(carried, file) {
  same <- identical(names(carried$estimate), names(file$estimate)) &&
    length(carried$estimate) == length(file$estimate)
  if (!same || any(is.finite(file$estimate) & !is.finite(carried$estimate))) {
    refuse(
      "The variance needs this analysis at other values that the imputed items could have got, ",
      "and there it does not exist, or has other groups. Make any groups a factor with update(), ",
      "and use expressions that exist for every value."
    )
  }
}
