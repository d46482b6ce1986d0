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

# Registered at load, since which generics exist depends on survey's version.
register_refusals <- function() {
  by_formula <- c(
    "oldsvyquantile",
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
  by_weight <- c("calibrate", "postStratify", "trimWeights", "estWeights")
  methods <- c(
    lapply(rlang::set_names(by_formula), unsupported),
    lapply(rlang::set_names(by_weight), reweighting),
    list(
      svyvar = unsupported("svyvar", "Use svymean(~ y + I(y^2), imp) with svycontrast()."),
      as.svrepdesign = as_replicates
    )
  )
  for (generic in intersect(names(methods), getNamespaceExports("survey"))) {
    registerS3method(generic, "svyimputed", methods[[generic]], envir = asNamespace("survey"))
  }
  # Functions that are not generic begin by asking for the data.
  registerS3method(
    "model.frame",
    "svyimputed",
    unsupported("A function that calls model.frame", "Use as.data.frame(imp) for the data."),
    envir = asNamespace("stats")
  )
}

.onLoad <- function(libname, pkgname) register_refusals()
