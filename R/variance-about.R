# What a result says about its variance.

# Results keep this as their attribute "imputation".
about_fields <- c(
  method = "text", # the estimator of the variance, in words
  imputed = "flag", # whether it includes any imputation
  naive = "flag", # whether imputed values were treated as observed
  built = "?text", # the choice of `variance` that it came to, if that has settings
  notes = "?text", # printed with the result
  nonresponse_share = "?number", # of each estimate's variance
  simulation_share = "?number", # after joint draws, the part of it that more of them would remove
  relative_bias = "?number", # likewise, each estimate's bias by the check, in standard errors
  beyond_replicates = "flag", # whether the variance has a term that the replicates lack
  estimates = "?number", # those that the shares are of, in a table that may be cut or sorted
  predicted = "?text", # for a regression whose outcome lacks its spread, why, and the mend
  stacked_units = "?number", # for a regression on fractions as rows, the number of units
  weight_scale = "?number", # and what its weights were multiplied by
  stacked_regressors = "flag", # whether it has rows for its regressors' fractions
  fitted_design = "?list", # for a regression, the plain design that survey fitted it on
  reestimate = "?environment" # for quantiles, a token for the function that gives another level
)

new_about <- function(method, ...) {
  given <- list(method = method, ...)
  unset_flags <- setdiff(names(about_fields)[about_fields == "flag"], names(given))
  new_record(about_fields, c(given, rlang::rep_named(unset_flags, list(FALSE))))
}

# The fields that have an entry for each estimate.
estimate_fields <- c("nonresponse_share", "simulation_share", "relative_bias")

about_label <- function(about) {
  if (about$imputed) {
    paste0(about$method, ", including the imputation")
  } else if (about$naive) {
    paste0("naive (imputed values treated as observed), by ", about$method)
  } else {
    paste0(about$method, "; no imputed value is involved")
  }
}

# `fills` are those that the variance includes, and `recipes` the statistic's variables.
describe_variance <- function(imp, request, plan, fills = list(), recipes = list()) {
  ids <- unlist(pluck(fills, "id"))
  behind <- if (length(imp$steps) > 1) with_ancestors(imp, ids) else utils::head(ids, 1)
  remarks <- pluck(steps_of(imp, behind), "remark")
  new_about(
    plan$label,
    imputed = length(fills) > 0,
    naive = request$variance == "naive",
    built = plan$built,
    notes = c(unique(unlist(remarks)), outside_notes(imp, recipes))
  )
}

# Signals a statistic to the nearest gather_analyses(). A condition is used because survey's own
# code, as in svyby() and svyttest(), lies between the two and passes nothing else back.
announce_analysis <- function(about, statistic = NULL) {
  analysis <- rlang::cnd("svyimpute_analysis", about = about, statistic = statistic)
  withRestarts(signalCondition(analysis), heard = function() NULL)
}

# Runs `code`. Returns its `value`, and the `abouts` of the statistics that it estimated, with
# those `statistics` as `keep()` trims them.
gather_analyses <- function(code, keep = function(statistic) NULL) {
  abouts <- statistics <- list()
  value <- withCallingHandlers(code, svyimpute_analysis = function(analysis) {
    abouts <<- c(abouts, list(analysis$about))
    statistics <<- c(statistics, list(keep(analysis$statistic)))
    invokeRestart("heard")
  })
  list(value = value, abouts = abouts, statistics = statistics)
}

# For a result that is made of several statistics.
combine_abouts <- function(abouts) {
  about <- Find(function(about) about$imputed, abouts) %||% abouts[[1]]
  about$notes <- unique(unlist(pluck(abouts, "notes")))
  about[estimate_fields] <- lapply(estimate_fields, function(name) unlist(pluck(abouts, name)))
  about
}

variance_share <- function(part, variance) unname(ifelse(part == 0, 0, pmin(part / variance, 1)))
