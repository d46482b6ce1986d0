# Replicates: the design's own, or built from it by survey.
#
# They are a list: `weights` for the core, `count`, survey's `scale`, `rscales` and `mse`, a `label`,
# a `key` for the cache, and the `fractions` of each row's variance that they leave out.

replicate_totals <- function(replicates, values) {
  call_rust(
    wrap__replicate_totals,
    replicates$weights,
    values,
    work = length(values) * replicates$count / 10
  )
}

# The weights of `rows`, in one of the replicates `chosen` after another.
replicate_weights <- function(replicates, chosen, rows) {
  call_rust(wrap__replicate_weights, replicates$weights, as.integer(chosen), rows)
}

# The weights of the replicates `chosen` alone.
select_replicates <- function(weights, chosen) {
  if (is.null(weights$table)) {
    return(replace(weights, "deleted", list(weights$deleted[chosen])))
  }
  weights$table <- if (length(weights$table) > 1) {
    weights$table[chosen]
  } else {
    list(as.matrix(weights$table[[1]])[, chosen, drop = FALSE])
  }
  weights
}

supplied_replicates <- function(imp) {
  replicates <- own_replicates(imp$design)
  replicates$label <- paste0("the design's ", replicates$count, " ", replicates$type, " replicates")
  replicates$key <- "own"
  found <- cached(
    imp$steps[[1]],
    "fractions",
    recover_fractions(replicates, design_weights(imp$design))
  )
  c(replicates, list(fractions = found$fractions, doubt = found$doubt))
}

# A jackknife keeps a finite population correction in its scales. For each row, the scaled sum of
# its squared changes in weight is then 1 - f.
recover_fractions <- function(replicates, weights) {
  doubt <- paste(
    "These replicates hold a finite population correction that cannot be recovered exactly, so the",
    "nonresponse variance may be understated. Impute on the design that they were made from."
  )
  if (!replicates$type %in% c("JK1", "JKn")) {
    holds_fpc <- replicates$made_with_fpc || replicates$type == "mrbbootstrap"
    return(list(fractions = 0, doubt = if (holds_fpc) doubt))
  }
  scales <- replicates$scale * replicates$rscales
  if (replicates$type == "JK1") {
    return(list(
      fractions = tidy_fractions(1 - mean(scales) * replicates$count / (replicates$count - 1))
    ))
  }
  kept <- 0
  pure <- TRUE
  for (replicate in seq_len(replicates$count)) {
    factors <- known_or_zero(
      replicate_weights(replicates, replicate, seq_along(weights)) / weights - 1
    )
    kept <- kept + scales[replicate] * factors^2
    raised <- factors[abs(factors) > 1e-6 & factors > -1 + 1e-6]
    pure <- pure && (length(raised) == 0 || diff(range(raised)) < 1e-4)
  }
  if (pure) {
    return(list(fractions = tidy_fractions(1 - kept)))
  }
  # Calibrated replicates blur that sum. Scales of (n - 1) / n still show that there is no fpc.
  sizes <- 1 / (1 - scales)
  uncorrected <- !replicates$made_with_fpc &&
    all(scales >= 1 | abs(sizes - round(sizes)) < 1e-3 * sizes)
  if (uncorrected) {
    list(fractions = 0)
  } else {
    list(fractions = tidy_fractions(1 - kept), doubt = doubt)
  }
}

tidy_fractions <- function(fractions) ifelse(fractions < 1e-6, 0, pmin(fractions, 1))

# One row for each first-stage unit, with those that a subset() before imputing took away.
first_stage_units <- function(design) {
  stage <- first_stage(design)
  strata <- category_codes(stage$stratum)
  unit <- combine_codes(list(strata$codes, category_codes(stage$unit)$codes))
  first <- which(!duplicated(unit))
  absent <- pmax(stage$sampled[strata$first] - tabulate(strata$codes[first]), 0)
  stratum <- c(strata$codes[first], rep(seq_along(absent), absent))
  populations <- stage$population[strata$first]
  constant <- all(stage$population == populations[strata$codes])
  list(
    index = match(unit, unit[first]),
    stratum = stratum,
    stratified = stage$stratified,
    id = c(unit[first], length(first) + seq_len(sum(absent))),
    population = if (constant) populations[stratum],
    sizes = tabulate(stratum),
    has_fpc = any(sampling_fractions(design) > 0) || !is.null(stage$population),
    later_corrections = stage$later_corrections
  )
}

default_replicate_type <- function(design) {
  units <- first_stage_units(design)
  if (units$stratified && all(units$sizes == 2)) {
    "BRR"
  } else if (length(units$id) <= 200) {
    "jackknife"
  } else {
    "bootstrap"
  }
}

# NULL for a census, in which no unit can be left out.
built_replicates <- function(imp, request) {
  if (is_calibrated(imp$design)) {
    fail(
      "calibrated",
      "Replicates cannot be built from a calibrated design, since each must be calibrated too. ",
      "Call as.svrepdesign() before calibrate(), postStratify() or rake(), and then impute."
    )
  }
  key <- paste(
    c(request[c("variance", "fay.rho", "replicates")], getOption("survey.lonely.psu")),
    collapse = " "
  )
  replicates <- cached(
    imp$steps[[1]],
    key,
    build_replicates(imp$design, request, imp$steps[[1]]$seed)
  )
  if (is.null(replicates)) {
    return(NULL)
  }
  if (!is.null(replicates$dropped)) {
    caution("fpc", replicates$dropped)
  }
  c(replicates, list(key = key, mse = request$mse))
}

build_replicates <- function(design, request, seed) {
  units <- first_stage_units(design)
  population <- if (request$variance != "BRR") units$population
  fractions <- if (!is.null(population)) units$sizes[units$stratum] / population else 0
  if (all(fractions >= 1) && !units$later_corrections) {
    return(NULL)
  }
  if (request$variance == "jackknife") {
    check_refit_limit(length(units$id))
  }
  found <- tryCatch(ask_survey(units, population, request, seed), error = function(error) {
    fail(
      "replicates",
      "survey cannot build ",
      request$variance,
      " replicates for this design: ",
      conditionMessage(error),
      ". BRR needs strata of two PSUs; choose another `variance`, or set options(survey.lonely.psu =)."
    )
  })
  weights <- weight_table(found$repweights, design_weights(design))
  weights$index <- (weights$index %||% seq_along(units$id))[units$index]
  count <- NCOL(weights$table[[1]])
  dropped <- if (units$has_fpc && is.null(population)) {
    "The"
  } else if (units$later_corrections) {
    "After the first stage, the"
  }
  list(
    weights = weights,
    count = count,
    type = found$type,
    scale = found$scale %||% (1 / (count * (1 - request$fay.rho)^2)),
    rscales = found$rscales %||% rep(1, count),
    label = paste0(found$name, " (", count, " replicates)"),
    fractions = if (length(fractions) > 1) fractions[units$index] else 0,
    dropped = if (!is.null(dropped)) {
      paste(
        dropped,
        "design's finite population correction is dropped in these replicates, as it is in survey."
      )
    }
  )
}

ask_survey <- function(units, population, request, seed) {
  if (request$variance == "BRR") {
    if (!units$stratified) {
      stop("it has no strata", call. = FALSE)
    }
    repweights <- survey::brrweights(
      strata = units$stratum,
      psu = units$id,
      fay.rho = request$fay.rho,
      only.weights = TRUE,
      compress = TRUE
    )
    fay <- request$fay.rho > 0
    return(list(
      repweights = repweights,
      type = if (fay) "Fay" else "BRR",
      name = if (fay) "Fay's BRR" else "BRR"
    ))
  }
  if (request$variance == "bootstrap") {
    # Seeded by the imputation, so that every statistic of one object sees the same replicates.
    found <- with_seed(
      seed,
      suppressWarnings(survey::bootweights(
        strata = units$stratum,
        psu = units$id,
        replicates = request$replicates,
        fpc = population,
        fpctype = "population"
      ))
    )
    if (!is.finite(found$scale)) {
      stop("every stratum has one PSU", call. = FALSE)
    }
    return(c(found, list(type = "bootstrap", name = "the bootstrap")))
  }
  found <- if (units$stratified) {
    survey::jknweights(
      strata = units$stratum,
      psu = units$id,
      fpc = population,
      fpctype = "population"
    )
  } else {
    survey::jk1weights(psu = units$id, fpc = population, fpctype = "population")
  }
  c(
    found[names(found) != "type"],
    list(type = if (units$stratified) "JKn" else "JK1", name = "the jackknife")
  )
}
