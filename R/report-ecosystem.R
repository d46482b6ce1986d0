# Methods for other packages' generics, which ?svyimputed_ecosystem describes.

# Registers each package's methods when it is loaded, for the generics that its version has.
register_ecosystem <- function() {
  for_class <- function(class, method, generics) {
    lapply(rlang::set_names(generics), function(generic) list(class = class, method = method))
  }
  measures <- c(
    "svyarpr",
    "svyarpt",
    "svyatk",
    "svyfgt",
    "svyfgtdec",
    "svygei",
    "svygeidec",
    "svygini",
    "svygpg",
    "svyiqalpha",
    "svyisq",
    "svyjdiv",
    "svyjdivdec",
    "svypoormed",
    "svyqsr",
    "svyrich",
    "svyrmir",
    "svyrmpg",
    "svywatts",
    "svywattsdec",
    "svyzenga"
  )
  lorenz <- function(...) {
    fail(
      "unsupported",
      "svylorenz() draws as it goes. Call it on convey_prep(as.svrepdesign(imp))."
    )
  }
  packages <- list(
    convey = c(
      lapply(rlang::set_names(measures), function(name) {
        list(class = "svyimputed", method = convey_method(name))
      }),
      for_class("svyimputed", lorenz, "svylorenz")
    ),
    srvyr = for_class("svyimputed", srvyr_design, c("as_survey", "as_survey_rep")),
    broom.helpers = for_class("svyimputed_fit", fit_weights, "model_get_weights"),
    emmeans = c(
      for_class("svyimputed_result", emmeans_data, "recover_data"),
      for_class("svyimputed_model", emmeans_basis, "emm_basis")
    ),
    insight = for_class("svyimputed_fit", function(x, ...) fit_data(x), "get_data")
  )
  for (package in names(packages)) {
    on_package_load(package, packages[[package]])
  }
}

on_package_load <- function(package, methods) {
  force(package)
  force(methods)
  register <- function(...) {
    for (generic in intersect(names(methods), getNamespaceExports(package))) {
      own <- methods[[generic]]
      registerS3method(generic, own$class, own$method, envir = asNamespace(package))
    }
  }
  setHook(packageEvent(package, "onLoad"), register)
  if (isNamespaceLoaded(package)) register()
}

srvyr_design <- function(.data, ...) {
  getExportedValue("srvyr", "as_survey")(survey::as.svrepdesign(.data, ...))
}

# The completed file, on the rows of a fit.
fit_data <- function(fit) domain_data(checked(fit$survey.design))

# The weights of its rows, which may be fractions of units.
fit_weights <- function(model, ...) stats::weights(survey_fit(model)$survey.design, "sampling")

emmeans_data <- function(object, ..., data = NULL) {
  weights <- NULL
  if (is.null(data)) {
    weights <- design_weights(domain_design(checked(object$survey.design)))
    data <- take_frame(fit_data(object), which(weights != 0))
  }
  # Some versions look for an offset in the model frame, and some in the data.
  frame <- regressor_frame(object, data, na.action = stats::na.pass)
  data[["(offset)"]] <- frame[["(offset)"]]
  complete <- stats::complete.cases(frame)
  getExportedValue("emmeans", "recover_data")(
    object$call,
    stats::delete.response(stats::terms(object)),
    NULL,
    data = data[complete, , drop = FALSE],
    frame = frame[complete, , drop = FALSE],
    pwts = weights[weights != 0][complete],
    ...
  )
}

# For an ordinal model, emmeans would take the variance from the Hessian.
emmeans_basis <- function(object, trms, xlev, grid, ...) {
  arguments <- list(survey_fit(object), trms, xlev, grid, ...)
  arguments$vcov. <- arguments[["vcov."]] %||% stats::vcov(object)
  do.call(getExportedValue("emmeans", "emm_basis"), arguments)
}

convey_method <- function(name) {
  method <- function(formula, design, ..., variance = "auto") {
    imp <- checked(design)
    dots <- list(...)
    neutral <- list(deff = FALSE, linearized = FALSE, influence = FALSE, return.replicates = FALSE)
    ours <- rlang::names2(dots) %in% c(variance_arguments, names(neutral))
    request <- variance_request(imp, variance, dots[ours], neutral)
    # Most of these rest on a quantile, for which the jackknife fails.
    is_built <- request$variance == "auto" && !has_replicates(imp$design)
    if (is_built && default_replicate_type(imp$design) == "jackknife") {
      request$variance <- "bootstrap"
    }
    formulas <- Filter(function(one) inherits(one, "formula"), c(list(formula), dots))
    recipes <- do.call(c, lapply(unname(formulas), named_columns, imp = imp))
    population <- convey_population(imp, recipes)
    domain <- imp$restrictions[seq_along(imp$restrictions) > length(population$restrictions)]
    names(domain) <- sprintf(".domain%d", seq_along(domain))
    fit <- function(design) {
      inside <- Reduce(`&`, lapply(design_data(design)[names(domain)], is_true), TRUE)
      design <- design_rows(getExportedValue("convey", "convey_prep")(design), inside)
      measure <- function(...) getExportedValue("convey", name)(formula, design = design, ...)
      do.call(measure, dots[!ours])
    }
    applied_statistic(population, c(recipes[!duplicated(names(recipes))], domain), fit, request)
  }
  if (name %in% c("svygeidec", "svyjdivdec")) {
    function(formula, subgroup, design, ...) method(formula, design, subgroup = subgroup, ...)
  } else {
    method
  }
}

# The whole sample, or the subset that convey_prep() was called on.
convey_population <- function(imp, recipes) {
  kept <- seq_along(unclass(attr(imp, "full_design"))$restrictions)
  whole <- replace(imp, c("restrictions", "scope"), list(list(), NULL))
  whole <- Reduce(restrict, imp$restrictions[kept], whole)
  outside <- scope_rows(whole) & !scope_rows(imp)
  for (recipe in Filter(function(recipe) !is_plain_column(recipe) && any(outside), recipes)) {
    if (all(has_missing(recipe$values)[outside])) {
      fail(
        "argument",
        tick(recipe$name),
        " was made within the subset, and a poverty line needs it for everyone. Call update() ",
        "before subset(), or svyapply() for the subset alone."
      )
    }
  }
  whole
}
