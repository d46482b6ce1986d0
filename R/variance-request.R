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

# svyby() and svyttest() reach the estimators through survey's code, and pass their own request in
# `imp$request`.
variance_request <- function(imp, variance, dots, ignored = c("influence", "rho", "multicore")) {
  check_no_dots(dots, c(variance_arguments, ignored))
  if (identical(variance, "auto") && !is.null(imp$request)) {
    return(imp$request)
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
