# Replicates that survey builds from a design's first stage.

# One row for each first-stage unit, with those that a subset() before imputing took away.
first_stage_psus <- function(design) {
  stage <- first_stage(design)
  strata <- category_codes(stage$stratum)
  psu <- combine_codes(list(strata$codes, category_codes(stage$psu)$codes))
  first <- which(!duplicated(psu))
  absent <- pmax(stage$sampled[strata$first] - tabulate(strata$codes[first]), 0)
  stratum <- c(strata$codes[first], rep(seq_along(absent), absent))
  populations <- stage$population[strata$first]
  constant <- all(stage$population == populations[strata$codes])
  list(
    index = match(psu, psu[first]),
    stratum = stratum,
    stratified = stage$stratified,
    id = c(psu[first], length(first) + seq_len(sum(absent))),
    population = if (constant) populations[stratum],
    sizes = tabulate(stratum),
    has_fpc = any(sampling_fractions(design) > 0) || !is.null(stage$population),
    later_corrections = stage$later_corrections
  )
}

default_replicate_type <- function(design) {
  psus <- first_stage_psus(design)
  if (psus$stratified && all(psus$sizes == 2)) {
    "BRR"
  } else if (length(psus$id) <= 200) {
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
  if (!is.null(replicates$caveat)) {
    caution("fpc", replicates$caveat)
  }
  replace(replicates, c("key", "mse"), list(key, request$mse))
}

build_replicates <- function(design, request, seed) {
  psus <- first_stage_psus(design)
  population <- if (request$variance != "BRR") psus$population
  fractions <- if (!is.null(population)) psus$sizes[psus$stratum] / population else 0
  if (all(fractions >= 1) && !psus$later_corrections) {
    return(NULL)
  }
  if (request$variance == "jackknife") {
    check_refit_limit(length(psus$id))
  }
  built <- tryCatch(survey_weights(psus, population, request, seed), error = function(error) {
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
  weights <- weight_table(built$repweights, design_weights(design))
  weights$index <- (weights$index %||% seq_along(psus$id))[psus$index]
  count <- NCOL(weights$table[[1]])
  dropped <- if (psus$has_fpc && is.null(population)) {
    "The"
  } else if (psus$later_corrections) {
    "After the first stage, the"
  }
  new_replicates(
    weights = weights,
    count = count,
    type = built$type,
    scale = built$scale %||% (1 / (count * (1 - request$fay.rho)^2)),
    rscales = built$rscales %||% rep(1, count),
    label = paste0(built$name, " (", count, " replicates)"),
    sampling_fractions = if (length(fractions) > 1) fractions[psus$index] else 0,
    caveat = if (!is.null(dropped)) {
      paste(
        dropped,
        "design's finite population correction is dropped in these replicates, as it is in survey."
      )
    }
  )
}

survey_weights <- function(psus, population, request, seed) {
  if (request$variance == "BRR") {
    if (!psus$stratified) {
      stop("it has no strata", call. = FALSE)
    }
    repweights <- survey::brrweights(
      strata = psus$stratum,
      psu = psus$id,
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
    built <- with_seed(
      seed,
      suppressWarnings(survey::bootweights(
        strata = psus$stratum,
        psu = psus$id,
        replicates = request$replicates,
        fpc = population,
        fpctype = "population"
      ))
    )
    if (!is.finite(built$scale)) {
      stop("every stratum has one PSU", call. = FALSE)
    }
    return(c(built, list(type = "bootstrap", name = "the bootstrap")))
  }
  built <- if (psus$stratified) {
    survey::jknweights(
      strata = psus$stratum,
      psu = psus$id,
      fpc = population,
      fpctype = "population"
    )
  } else {
    survey::jk1weights(psu = psus$id, fpc = population, fpctype = "population")
  }
  c(
    built[names(built) != "type"],
    list(type = if (psus$stratified) "JKn" else "JK1", name = "the jackknife")
  )
}
