# Replicates that survey builds from a design's first stage.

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
  found <- tryCatch(survey_weights(units, population, request, seed), error = function(error) {
    fail(
      "replicates",
      "survey cannot build ",
      request$variance,
      " replicates for this design: ",
      conditionMessage(error),
      ". BRR needs strata of two PSUs; choose another `variance`, ",
      "or set options(survey.lonely.psu =)."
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

survey_weights <- function(units, population, request, seed) {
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
