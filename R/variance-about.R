# What a result says about its variance.

# Results keep this as their attribute "imputation".
#
# method             the estimator of the variance, in words
# imputed            whether it includes any imputation
# naive              whether imputed values were treated as observed
# notes              printed with the result
# nonresponse_share  of each estimate's variance
# beyond_replicates  whether the variance has a term that the replicates lack
# fitted_design      for a regression, the plain design that survey fitted it on
new_about <- function(
  method,
  imputed = FALSE,
  naive = FALSE,
  notes = NULL,
  nonresponse_share = NULL,
  beyond_replicates = FALSE,
  fitted_design = NULL
) {
  new_record(c(
    method = "text",
    imputed = "flag",
    naive = "flag",
    notes = "?text",
    nonresponse_share = "?number",
    beyond_replicates = "flag",
    fitted_design = "?list"
  ))
}

about_label <- function(about) {
  if (about$imputed) {
    paste0(about$method, ", including the imputation")
  } else if (about$naive) {
    paste0("naive (imputed values treated as observed), by ", about$method)
  } else {
    paste0(about$method, "; no imputed value is involved")
  }
}

# `fills` are those that the variance includes.
describe_variance <- function(imp, request, method, fills = list()) {
  steps <- imp$steps[unique(unlist(pluck(fills, "step")))]
  new_about(
    method,
    imputed = length(fills) > 0,
    naive = request$variance == "naive",
    notes = unique(unlist(pluck(steps, "remark")))
  )
}

# Tells an enclosing gather_analyses() of a statistic, through any code of survey's between them.
announce_analysis <- function(about, statistic = NULL) {
  signalCondition(structure(
    list(message = "", about = about, statistic = statistic),
    class = c("svyimpute_analysis", "condition")
  ))
}

# Runs `code`. Returns its `value`, and the `abouts` of the statistics that it estimated, with
# those `statistics` as `keep()` trims them.
gather_analyses <- function(code, keep = function(statistic) NULL) {
  abouts <- statistics <- list()
  value <- withCallingHandlers(code, svyimpute_analysis = function(analysis) {
    abouts <<- c(abouts, list(analysis$about))
    statistics <<- c(statistics, list(keep(analysis$statistic)))
  })
  list(value = value, abouts = abouts, statistics = statistics)
}

# For a result that is made of several statistics.
combine_abouts <- function(abouts) {
  about <- Find(function(about) about$imputed, abouts) %||% abouts[[1]]
  about$notes <- unique(unlist(pluck(abouts, "notes")))
  about$nonresponse_share <- unlist(pluck(abouts, "nonresponse_share"))
  about
}
