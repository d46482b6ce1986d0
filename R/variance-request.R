# What the analyst asked for with `variance =`, and which estimator that comes to.

variance_choices <- c(
  "auto",
  "linearization",
  "BRR",
  "jackknife",
  "bootstrap",
  "berger",
  "plugin",
  "naive"
)

variance_arguments <- c("fay.rho", "replicates", "mse", "sampling")

# svyby() and svyttest() reach the estimators through survey's code, and pass their own request in
# `imp$caller`.
variance_request <- function(imp, variance, dots, ignored = c("influence", "rho", "multicore")) {
  check_no_dots(dots, c(variance_arguments, ignored))
  if (identical(variance, "auto") && !is.null(imp$caller)) {
    return(imp$caller$request)
  }
  request <- list(
    variance = check_choice(variance, "variance", variance_choices),
    fay.rho = dots[["fay.rho"]] %||% 0.5,
    replicates = dots[["replicates"]] %||% 200,
    mse = dots[["mse"]] %||% TRUE,
    sampling = "poisson"
  )
  if (length(dots) == 0) {
    return(request)
  }
  check_number(request$fay.rho, "fay.rho", low = 0, high = 0.999)
  check_number(request$replicates, "replicates", low = 2, whole = TRUE)
  check_refit_limit(request$replicates)
  check_flag(request$mse, "mse")
  request$sampling <- check_choice(
    dots[["sampling"]] %||% "poisson",
    "sampling",
    c("poisson", "srs", "pps")
  )
  if (has_replicates(imp$design) && any(c("fay.rho", "replicates", "mse") %in% names(dots))) {
    fail(
      "argument",
      "This design has its own replicates. Set `fay.rho`, `replicates` and `mse` where it is made."
    )
  }
  request
}

# Returns `method` ("linearization" or "replicates"), any `replicates`, `fractions` and a `label`.
variance_plan <- function(imp, request, units = list()) {
  variance <- request$variance
  if (variance == "berger") {
    return(replicate_plan(berger_replicates(imp$design)))
  }
  if (variance == "linearization") {
    check_linearizable(imp, units)
  }
  if (has_replicates(imp$design)) {
    return(supplied_plan(imp, variance, length(units) > 0))
  }
  if (variance == "auto" && !is.null(unlinearizable_part(imp, units))) {
    variance <- request$variance <- default_replicate_type(imp$design)
  }
  if (variance %in% c("BRR", "jackknife", "bootstrap")) {
    return(replicate_plan(built_replicates(imp, request)))
  }
  list(
    method = "linearization",
    fractions = sampling_fractions(imp$design),
    label = "linearization"
  )
}

replicate_plan <- function(replicates) {
  if (is.null(replicates)) {
    return(list(
      method = "census",
      fractions = 1,
      label = "nonresponse alone, as a census has no replicates"
    ))
  }
  list(
    method = "replicates",
    replicates = replicates,
    fractions = replicates$fractions,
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
  if (imputed && !is.null(replicates$doubt)) {
    caution("fpc", replicates$doubt)
  }
  plan <- replicate_plan(replicates)
  if (variance == "linearization") {
    plan[c("method", "label")] <- list("linearization", paste("linearization, through", plan$label))
  }
  plan
}

# The first part whose model has no derivative for this statistic, or NULL.
unlinearizable_part <- function(imp, units) {
  behind <- function(part) {
    for (earlier in imp$parts[step_of(imp, part)$upstream]) {
      found <- if (!is.null(model_of(step_of(imp, earlier))$linearizes)) {
        earlier
      } else {
        behind(earlier)
      }
      if (!is.null(found)) return(found)
    }
  }
  for (unit in Filter(function(unit) kind_of(unit$parts[[1]])$refitted, units)) {
    part <- unit$parts[[1]]
    linearizes <- model_of(step_of(imp, part))$linearizes
    found <- if (is.null(linearizes)) {
      behind(part)
    } else if (!linearizes(smooth_slopes(imp, unit))) {
      part
    }
    if (!is.null(found)) return(found)
  }
}

check_linearizable <- function(imp, units) {
  part <- unlinearizable_part(imp, units)
  if (!is.null(part)) {
    fail(
      "needs_replicates",
      method_text(imp, part),
      ", which can be linearized only for means and totals of the whole ",
      "population and their ratios. Use replicates: variance = \"auto\", \"BRR\", ",
      "\"jackknife\" or \"bootstrap\"."
    )
  }
}

# Whether survey itself can answer: nothing imputed is read, or the analyst wants it ignored.
is_plain <- function(imp, terms, request) {
  parts <- touched_parts(terms)
  if (request$variance %in% c("berger", "plugin") || !is.null(imp$caller$statistics)) {
    return(FALSE)
  }
  length(parts) == 0 || request$variance == "naive" && length(fractional_parts(imp, parts)) == 0
}

# The design to hand to survey then, and what to say of its variance.
plain_analysis <- function(imp, request, variables) {
  plan <- variance_plan(imp, request)
  design <- imp$design
  if (plan$method == "replicates" && !has_replicates(design)) {
    design <- as_replicate_design(design, plan$replicates)
  }
  columns <- as.list(design_data(design))
  variables <- intersect(variables, names(columns))
  # Only these, since survey mistakes some names for its own variables.
  columns <- lapply(columns[variables], plain_values)
  list(
    design = design_rows(with_design_data(design, columns), subset_rows(imp)),
    about = describe_variance(imp, request, plan$label, list())
  )
}
