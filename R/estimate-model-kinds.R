# What imputed_model() needs to know of each of survey's models:
#
# name        survey's function
# allowed     those of its further arguments that are passed on
# influence   function(fit, data, weights): a row for each row, whose weighted total is the error
# variance    the field of a fit that holds it
# degf        function(fit, degf): the fit with its residual degrees of freedom
# serves      function(arguments, recipes): whether survey's own method for replicates is sound
# fit         optional: what takes the place of survey_model()
# arguments   optional, function(arguments, rows): survey's arguments; see model_rows()
# variables   optional, function(imp, formula, arguments): a plain formula of its variables
# is_literal  optional: whether its formula is arithmetic on columns, and so takes no stand-ins
# finish      optional, function(fit, rows): the fit, with counts of units

residual_degf <- function(field, lost = function(fit) sum(!is.na(stats::coef(fit))) - 1) {
  function(fit, degf) `[[<-`(fit, field, as.vector(degf) - lost(fit))
}

# survey has put the design's variance where survival looks for the model's.
survival_influence <- function(fit, data, weights) {
  fit[c("var", "naive.var")] <- list(fit$inv.info, NULL)
  class(fit) <- setdiff(class(fit), c("svycoxph", "svysurvreg"))
  as.matrix(stats::residuals(fit, "dfbeta", weighted = TRUE)) / weights
}

cox_model <- list(
  name = "svycoxph",
  allowed = c("ties", "method", "control"),
  influence = survival_influence,
  variance = "var",
  degf = residual_degf("degf.resid"),
  serves = function(arguments, recipes) TRUE,
  arguments = function(arguments, rows) {
    if (!rows$is_tied) {
      arguments[c("ties", "method")] <- NULL
      arguments$ties <- if (rows$is_stacked) "breslow"
    }
    c(arguments, list(robust = FALSE, x = TRUE, model = TRUE))
  },
  finish = function(fit, rows) {
    known <- !is.na(fit$coefficients)
    # NA if the variance is singular, as with fewer PSUs than coefficients.
    fit$wald.test <- tryCatch(
      fit$coefficients[known] %*% solve(fit$var[known, known], fit$coefficients[known]),
      error = function(error) NA
    )
    fit[c("n", "nevent")] <- list(rows$units, round(rows$events))
    # Its standard error is the model's.
    fit$concordance <- NULL
    fit
  }
)

survival_model <- list(
  name = "svysurvreg",
  allowed = c("dist", "scale", "control"),
  influence = survival_influence,
  variance = "var",
  degf = residual_degf("degf.resid"),
  serves = function(arguments, recipes) FALSE,
  finish = function(fit, rows) `[[<-`(fit, "df.residual", rows$units - sum(fit$df))
)

ordinal_links <- list(
  logistic = list(stats::plogis, stats::dlogis),
  probit = list(stats::pnorm, stats::dnorm),
  cloglog = list(function(x) exp(-exp(-x)), function(x) exp(-x - exp(-x))),
  cauchit = list(stats::pcauchy, stats::dcauchy)
)

ordinal_influence <- function(fit, data, weights) {
  frame <- stats::model.frame(fit$terms, data)
  x <- stats::model.matrix(fit$terms, frame, fit$contrasts)[, names(fit$coefficients), drop = FALSE]
  level <- as.integer(stats::model.response(frame))
  eta <- drop(x %*% fit$coefficients) + (stats::model.offset(frame) %||% 0)
  link <- ordinal_links[[fit$method]]
  # survey's own stand-ins for the two open ends.
  ends <- c(-100, fit$zeta, 100)
  chance <- link[[1]](ends[level + 1] - eta) - link[[1]](ends[level] - eta)
  upper <- link[[2]](ends[level + 1] - eta) / chance
  lower <- link[[2]](ends[level] - eta) / chance
  cuts <- seq_along(fit$zeta)
  scores <- cbind(
    x * (lower - upper),
    outer(level, cuts, "==") * upper - outer(level - 1, cuts, "==") * lower
  )
  scores %*% solve(fit$Hessian)
}

ordinal_model <- list(
  name = "svyolr",
  allowed = c("method", "start", "control"),
  influence = ordinal_influence,
  variance = "var",
  degf = residual_degf("df.residual", function(fit) length(fit$coefficients)),
  # survey fits every replicate with the logit, and takes these columns for its weights.
  serves = function(arguments, recipes) {
    identical(arguments[["method"]] %||% "logistic", "logistic") &&
      !any(c("w", "pwt") %in% unlist(lapply(recipes, recipe_variables)))
  },
  finish = function(fit, rows) {
    # survey takes the deviance over the mean weight of a row.
    fit$deviance <- fit$deviance * rows$size / nrow(fit$fitted.values)
    fit
  }
)

instrumental_model <- list(
  name = "svyivreg",
  allowed = character(),
  # survey 4.1's own works only while the sandwich package is attached.
  fit = function(name, design, arguments, env) {
    if (!rlang::is_installed("AER")) {
      fail("package", "svyivreg() needs AER. Run install.packages(\"AER\").")
    }
    given <- list(arguments$formula, data = design_data(design), weights = design_weights(design))
    fit <- do.call(getExportedValue("AER", "ivreg"), given)
    fit$invinf <- fit$cov.unscaled
    fit$sigma <- sqrt(sum(fit$weights * fit$residuals^2) / (sum(fit$weights) - fit$rank))
    structure(fit, class = c("svyivreg", "ivreg"))
  },
  influence = function(fit, data, weights) {
    stats::model.matrix(fit)[, rownames(fit$invinf), drop = FALSE] %*% fit$invinf * fit$residuals
  },
  variance = "cov.unscaled",
  degf = residual_degf("df.residual"),
  serves = function(arguments, recipes) TRUE,
  variables = function(imp, formula, arguments) without_bar(formula)
)

nonlinear_model <- list(
  name = "svynls",
  allowed = c("start", "control", "algorithm", "lower", "upper"),
  is_literal = TRUE,
  # Both of these hold the root of the weight.
  influence = function(fit, data, weights) {
    gradient <- as.matrix(fit$fit$m$gradient())
    gradient %*% solve(crossprod(gradient)) * (fit$fit$m$resid() / weights)
  },
  variance = "cov",
  degf = function(fit, degf) fit,
  serves = function(arguments, recipes) FALSE,
  variables = function(imp, formula, arguments) {
    columns <- intersect(setdiff(all.vars(formula), names(arguments$start)), readable_names(imp))
    stats::reformulate(
      c("1", names_as_code(columns)),
      env = environment(formula)
    )
  }
)
