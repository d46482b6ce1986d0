#' What survey cannot do on an imputed design
#'
#' Every function that survey 4.1 or 4.5 exports either accounts for the imputation, or stops. These
#' are the ones that stop.
#'
#' * `rake()` is not generic. Its error gives the same raking as a call of `calibrate()`.
#' * `svyqqplot()` and `svyqqmath()` are not generic, and count rows. They give no standard error,
#'   so call them on [completed_design()].
#' * `svyprcomp()` is not generic, and counts rows. Take `eigen()` of `svyvar()`.
#' * `svymle()` and `as.svydesign2()` accept only survey's own classes of design, and `svymle()`
#'   takes no replicates. Maximize inside `withReplicates()`.
#' * `svyscoretest()`, `marginpred()` and `svypredmeans()` would compute a variance from the fit's
#'   design, without the imputation. Use `regTermTest()` or `predict()`.
#' * `oldsvyquantile()` is superseded by `svyquantile()`.
#' * `withCrossval()` would hold out rows that were already used to impute the others.
#' * `svysmoothArea()` and `svysmoothUnit()` would treat imputed values as observed. Smooth the
#'   direct estimates from `svyby()`.
#' * `estWeights()`, `reweight()`, `twophasevar()` and `twophase2var()` are for two-phase and
#'   multiple-frame designs, which are not supported.
#' * `degf<-` must be used on the design, before imputing.
#'
#' `svyciprop()`, `svybys()`, `svygofchisq()`, `svycralpha()`, `svyfactanal()`, `svystandardize()`,
#' `svyhist()`, `make.panel.svysmooth()` and `unwtd.count()` are not generic, but work through the
#' generics that they call.
#'
#' @name svyimputed_unsupported
NULL

# Without these methods some functions would stop obscurely, and some not at all.
unsupported <- function(name, instead = NULL) {
  force(name)
  function(...) {
    fail(
      "unsupported",
      name,
      "() cannot account for the imputation. ",
      instead,
      if (!is.null(instead)) " ",
      "To treat the imputed values as observed, call it on completed_design(imp). ",
      "?svyimputed_unsupported says why."
    )
  }
}

# The method of model.frame(). unwtd.count(), svyhist() and svystandardize() take only counts of
# rows, names or breaks from the data, so they get it. Any other caller is refused, by name if it is
# survey's.
guarded_model_frame <- function(formula, ...) {
  caller <- function_in(parent.frame())
  is_caller <- function(name) identical(getExportedValue("survey", name), caller)
  name <- Find(is_caller, getNamespaceExports("survey")) %||% "A function that calls model.frame"
  if (name %in% c("unwtd.count", "svyhist", "svystandardize")) {
    return(domain_data(checked(formula)))
  }
  instead <- switch(
    name,
    svypredmeans = paste(
      "Average predict(fit, newdata, type = \"response\", vcov = TRUE)",
      "with svycontrast()."
    ),
    svyprcomp = "Take eigen() of svyvar().",
    "Use as.data.frame(imp) for the data, or svyapply() for a statistic."
  )
  unsupported(name, instead)()
}

calibration_names <- function(formula, design, ...) {
  survey::cal_names(formula, independent_design(flagged_data(checked(design)), 1), ...)
}

# Registered at load, since which generics exist depends on survey's version.
register_refusals <- function() {
  register <- function(generic, class, method) {
    if (generic %in% getNamespaceExports("survey")) {
      registerS3method(generic, class, method, envir = asNamespace("survey"))
    }
  }
  for (generic in c(
    "oldsvyquantile",
    "withCrossval",
    "svysmoothArea",
    "svysmoothUnit",
    "reweight",
    "degf<-",
    "estWeights"
  )) {
    register(generic, "svyimputed", unsupported(generic))
  }
  register("cal_names", "svyimputed", calibration_names)
  # Functions that are not generic begin by asking for the data.
  registerS3method("model.frame", "svyimputed", guarded_model_frame, envir = asNamespace("stats"))
  instead <- "It works from the design's own variance; use regTermTest() or predict()."
  for (generic in c("marginpred", "svyscoretest")) {
    method <- unsupported(generic, instead)
    register(generic, "svyimputed_fit", method)
    register(generic, "svyimputed_model", method)
  }
}

.onLoad <- function(libname, pkgname) {
  register_refusals()
  register_ecosystem()
}
