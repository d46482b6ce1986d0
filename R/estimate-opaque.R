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
  gathered <- gather_cautions({
    fills <- if (request$variance != "naive") imp$fills[touched_fills(list(term))]
    plan <- replicated_plan(imp, request, length(fills) > 0)
    suspects <- if (length(fills) > 0) opaque_suspects(imp, term)
    carrier <- new_carrier(imp, term, term$recipes, plan, length(fills) > 0)
    analysis <- carried_results(imp, term, carrier, task, plan)
    about <- describe_variance(
      imp,
      request,
      replace(plan, "label", carrier$replicates$label),
      fills,
      term$recipes
    )
    checked <- vapply(suspects, function(suspect) has_draws(suspect$fill), NA)
    about$notes <- c(about$notes, test_omitted(imp, suspects[!checked], request$tested))
    if (any(vapply(fills, has_draws, NA))) {
      errors <- standard_errors(analysis)
      review_shares(imp, term, fills, task, errors)
      check <- opaque_bias(imp, term, analysis, task, errors)
      about$notes <- c(about$notes, judge_bias(check, errors, suspects[checked]))
      about$relative_bias <- unname(ratio_or_zero(check$bias, errors))
    }
    c(analysis, list(about = about))
  })
  analysis <- gathered$value
  analysis$about$notes <- c(analysis$about$notes, gathered$notes)
  announce_analysis(analysis$about)
  analysis
}

# The checks that need to know where the variance comes from. That takes two more runs of the task,
# so it is measured only where it could matter.
review_shares <- function(imp, term, fills, task, errors) {
  variance_on <- function(design) {
    diag(trial_run(task, design, errors)$variance %||% matrix(NA), names = FALSE)
  }
  delayedAssign("shares", opaque_shares(imp, term, errors^2, variance_on))
  if (may_be_unstable(imp, fills)) {
    check_stability(imp, list(list(fills = fills)), shares)
  }
  check_sparse_cells(
    imp,
    draw_sets(imp, term$fills),
    term$inside,
    pmin(shares$nonresponse_share, 1)
  )
}

standard_errors <- function(result) {
  stats::setNames(sqrt(pmax(diag(result$variance), 0)), names(result$estimate))
}

# Nothing says how much the rows at fault could move such a statistic, so every fault stops it.
opaque_suspects <- function(imp, term) {
  for (fill in imp$fills[touched_fills(list(term))]) {
    if (kind_of(fill)$deterministic || kind_of(fill)$numeric_mean && fill$id %in% term$carried) {
      refuse(
        lacks_spread_text(imp, fill),
        "an analysis that may not be linear in it could be biased. ",
        spread_advice(imp)
      )
    }
  }
  faults <- find_faults(imp, list(terms = list(term)))
  for (fault in Filter(is_fatal, faults)) {
    refuse_fault(fault)
  }
  for (fault in Filter(function(fault) fault$kind == "warning", faults)) {
    caution("biased", fault$cause, ". ", fault$mend)
  }
  Filter(Negate(is.null), pluck(faults, "suspect"))
}

carried_results <- function(imp, term, carrier, task, plan) {
  degf <- domain_degf(
    imp,
    if (has_replicates(imp$design)) settled_rows(imp, design_weights(imp$design)) else term$inside
  )
  data <- as_frame(carrier$values, length(carrier$rows))
  design <- carrier_design(imp, carrier, data, degf)
  result <- task$fit(if (carrier$is_direct) design else file_design(imp, carrier, data, degf))
  carried <- if (carrier$is_direct) result else muffled_repeats(task$fit(design))
  analysis <- c(
    task$read(carried),
    list(result = result, carried = carried, design = design, carrier = carrier)
  )
  file <- task$read(result)
  check_carried(analysis, file)
  if (!isTRUE(task$trusted)) {
    probe_function(analysis, task, plan)
  }
  replace(analysis, "estimate", file["estimate"])
}

# The second of two runs has said all that it has to say, unless replicates failed.
muffled_repeats <- function(code) {
  withCallingHandlers(suppressMessages(code), warning = function(condition) {
    if (!grepl("replicates gave NA", conditionMessage(condition), fixed = TRUE)) {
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
