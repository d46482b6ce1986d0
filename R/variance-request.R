# What the analyst asked for with `variance =`.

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

# `dots` are the estimator's other arguments; `neutral` adds to those of survey's that are only
# taken at one value. svyby() and svyttest() reach the estimators through survey's code, and pass
# their own request in `imp$request`.
variance_request <- function(imp, variance, dots, neutral = list(), allowed = character()) {
  if (length(dots) > 0) {
    neutral <- c(neutral, list(rho = NULL), if (!"influence" %in% allowed) list(influence = FALSE))
    # `multicore` only allows parallel work, which the core does on its own threads.
    check_no_dots(dots, c(variance_arguments, names(neutral), allowed, "multicore"))
    check_neutral(dots, neutral, "an imputed design cannot honour it")
    check_flag(dots[["influence"]] %||% FALSE, "influence")
  }
  given <- intersect(names(dots), variance_arguments)
  if (identical(variance, "auto") && length(given) == 0 && !is.null(imp$request)) {
    return(replace(imp$request, "influence", isTRUE(dots[["influence"]])))
  }
  request <- list(
    variance = check_choice(variance, "variance", variance_choices),
    fay.rho = dots[["fay.rho"]] %||% 0.5,
    replicates = dots[["replicates"]] %||% 200,
    mse = dots[["mse"]] %||% TRUE,
    sampling = "poisson",
    given = given,
    influence = isTRUE(dots[["influence"]]),
    tested = new.env(parent = emptyenv())
  )
  check_weights_unchanged(imp, request$variance)
  if (length(given) == 0) {
    return(request)
  }
  check_number(request$fay.rho, "fay.rho", low = 0, high = 0.999)
  check_number(request$replicates, "replicates", low = 2, whole = TRUE)
  check_replicate_limit(request$replicates)
  check_flag(request$mse, "mse")
  sampling <- dots[["sampling"]] %||% "poisson"
  request$sampling <- check_choice(sampling, "sampling", c("poisson", "srs", "pps"))
  if (has_replicates(imp$design) && any(c("fay.rho", "replicates", "mse") %in% names(dots))) {
    fail(
      "argument",
      "This design has its own replicates. Set `fay.rho`, `replicates` and `mse` where it is made."
    )
  }
  request
}

check_weights_unchanged <- function(imp, variance) {
  if (variance %in% c("berger", "plugin") && is_reweighted(imp)) {
    fail(
      "design",
      "This `variance` reads the weights as probabilities, and they were changed after imputing. ",
      "Use variance = \"auto\"."
    )
  }
}

# The settings that each variance reads.
variance_settings <- list(
  BRR = c("fay.rho", "mse"),
  jackknife = "mse",
  bootstrap = c("replicates", "mse"),
  plugin = "sampling"
)

check_settings_used <- function(request, used) {
  unused <- setdiff(request$given, unlist(variance_settings[used]))
  if (length(unused) > 0) {
    serves <- names(Filter(function(settings) unused[1] %in% settings, variance_settings))
    fail(
      "argument",
      tick(unused[1]),
      " has no effect on the variance used here. Drop it, or set `variance` to ",
      paste(quoted(serves), collapse = " or "),
      "."
    )
  }
}

# svyciprop() is not generic, and does not pass its arguments on to the regression behind its
# interval. Returns those among them that choose the variance, if `caller` is its frame.
ciprop_arguments <- function(caller) {
  if (identical(function_in(caller), survey::svyciprop)) {
    arguments <- eval(quote(list(...)), caller)
    arguments[names(arguments) %in% c("variance", variance_arguments)]
  }
}
