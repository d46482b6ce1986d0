# survey's other generics. Without these methods some would stop obscurely, and some not at all.

unsupported <- function(name, instead = NULL) {
  force(name)
  function(...) {
    fail(
      "unsupported",
      name,
      "() cannot account for the imputation. ",
      instead,
      if (!is.null(instead)) " ",
      "To treat the imputed values as observed, call it on completed_design(imp)."
    )
  }
}

reweighting <- function(name) {
  force(name)
  function(...) {
    fail(
      "unsupported",
      name,
      "() would change the weights that the imputation used. Call it on the design first, ",
      "and then impute."
    )
  }
}

as_replicates <- function(design, ...) {
  imp <- checked(design)
  if (length(unlist(pluck(imp$fills, "rows"))) > 0) {
    fail(
      "unsupported",
      "Replicate weights alone cannot carry the imputation. ",
      "Call as.svrepdesign() on the design and then ",
      "impute, or give an estimator variance = \"BRR\", \"jackknife\" or \"bootstrap\"."
    )
  }
  survey::as.svrepdesign(domain_design(imp), ...)
}

plain_svyvar <- function(x, design, na.rm = FALSE, ..., variance = "auto") {
  imp <- checked(design)
  request <- variance_request(imp, variance, list(...), list(deff = FALSE))
  recipes <- formula_recipes(imp, x, request)
  term <- new_term(imp, settled_rows(imp, design_weights(imp$design)), recipes, NULL, "x")
  if (!is_plain(imp, list(term), request)) {
    unsupported("svyvar", "Use svymean(~ y + I(y^2), imp) with svycontrast().")()
  }
  plain <- plain_analysis(imp, request, recipes)
  plain_result(survey::svyvar(x = x, design = plain$design, na.rm = as_flag(na.rm)), plain$about)
}

# A count of rows has no variance to get wrong. Any other caller is refused, by name if it is
# survey's.
guarded_model_frame <- function(formula, ...) {
  frames <- which(vapply(sys.frames(), identical, NA, parent.frame()))
  caller <- if (length(frames) > 0) sys.function(frames[1])
  if (identical(caller, survey::unwtd.count)) {
    return(design_data(domain_design(checked(formula))))
  }
  is_caller <- function(name) identical(getExportedValue("survey", name), caller)
  name <- Find(is_caller, getNamespaceExports("survey")) %||% "A function that calls model.frame"
  instead <- if (name == "svypredmeans") {
    "Average predict(fit, newdata, type = \"response\", vcov = TRUE) with svycontrast()."
  } else {
    "Use as.data.frame(imp) for the data."
  }
  unsupported(name, instead)()
}

# Registered at load, since which generics exist depends on survey's version.
register_refusals <- function() {
  by_formula <- c(
    "oldsvyquantile",
    "withCrossval",
    "svysmoothArea",
    "svysmoothUnit",
    "svyboxplot",
    "svycdf",
    "svycoplot",
    "svycoxph",
    "svyivreg",
    "svykappa",
    "svykm",
    "svyloglin",
    "svylogrank",
    "svynls",
    "svyolr",
    "svyplot",
    "svyranktest",
    "svysmooth",
    "svysurvreg"
  )
  by_weight <- c(
    "calibrate",
    "cal_names",
    "reweight",
    "degf<-",
    "postStratify",
    "trimWeights",
    "estWeights"
  )
  methods <- c(
    lapply(rlang::set_names(by_formula), unsupported),
    lapply(rlang::set_names(by_weight), reweighting),
    list(
      svyvar = plain_svyvar,
      as.svrepdesign = as_replicates
    )
  )
  for (generic in intersect(names(methods), getNamespaceExports("survey"))) {
    registerS3method(generic, "svyimputed", methods[[generic]], envir = asNamespace("survey"))
  }
  # Functions that are not generic begin by asking for the data.
  registerS3method("model.frame", "svyimputed", guarded_model_frame, envir = asNamespace("stats"))
  for (generic in intersect(c("marginpred", "svyscoretest"), getNamespaceExports("survey"))) {
    method <- unsupported(
      generic,
      "It works from the design's own variance; use regTermTest() or predict()."
    )
    registerS3method(generic, "svyimputed_fit", method, envir = asNamespace("survey"))
  }
}

.onLoad <- function(libname, pkgname) register_refusals()
