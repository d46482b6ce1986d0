# Replicates that survey builds from a design's first stage.

# The PSUs, including those that a subset() before imputing took away. Each has an `id`, a `stratum`
# and its stratum's `population`; `index` is each row's PSU, and `sizes` counts each stratum's.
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
    has_fpc = has_fpc(design),
    later_corrections = stage$later_corrections
  )
}

# Whether each PSU is the only one that was sampled from a stratum that has others.
is_lonely_psu <- function(psus) psus$sizes[psus$stratum] == 1 & (psus$population %||% Inf) > 1

# Whether lonely PSUs are to get an average variance. survey's jackknife then averages over PSUs,
# whereas its linearization and our bootstrap average over strata.
averages_lonely_psus <- function(psus) {
  identical(getOption("survey.lonely.psu"), "average") && any(is_lonely_psu(psus))
}

default_replicate_type <- function(design) {
  psus <- first_stage_psus(design)
  if (psus$stratified && all(psus$sizes == 2)) {
    "BRR"
  } else if (length(psus$id) <= 200 && !averages_lonely_psus(psus)) {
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
      "Call as.svrepdesign() before calibrate(), postStratify() or rake(), and before you impute."
    )
  }
  settings <- c(request[c("variance", "fay.rho", "replicates")], getOption("survey.lonely.psu"))
  key <- paste(settings, collapse = " ")
  first <- imp$steps[[1]]
  design <- imp$original %||% imp$design
  replicates <- cached(first, key, build_replicates(design, request, first$seed))
  if (is.null(replicates)) {
    return(NULL)
  }
  if (!is.null(replicates$caveat)) {
    caution("fpc", replicates$caveat)
  }
  if (!is.null(imp$original)) {
    replicates$original_weights <- replicates$weights
    replicates$weights$base <- design_weights(imp$design)
  }
  replace(replicates, c("key", "mse"), list(key, request$mse))
}

# Each PSU's sampling fraction, or a single 0.
psu_fractions <- function(psus, population) {
  fractions <- if (!is.null(population)) psus$sizes[psus$stratum] / population else 0
  is_lonely <- psus$sizes[psus$stratum] == 1
  if (drops_lonely_psus() && any(is_lonely)) {
    # No replicate changes a lonely PSU's weights. "average" needs other strata; without any, survey
    # is left to raise its error.
    is_certain <- getOption("survey.lonely.psu") != "average" || !all(is_lonely)
    fractions <- pmax(fractions, is_lonely & is_certain)
  }
  fractions
}

fail_to_build <- function(variance, error) {
  fail(
    "replicates",
    "survey cannot build ",
    variance,
    " replicates for this design: ",
    conditionMessage(error),
    if (variance == "BRR") {
      ". BRR needs strata of two PSUs. Use variance = \"jackknife\" or \"bootstrap\"."
    } else {
      paste(
        ". For a PSU that was certain to be sampled, set options(survey.lonely.psu =",
        "\"certainty\"), and for any other that is alone in its stratum, \"adjust\"."
      )
    }
  )
}

build_replicates <- function(design, request, seed) {
  psus <- first_stage_psus(design)
  population <- if (request$variance != "BRR") psus$population
  fractions <- psu_fractions(psus, population)
  if (all(fractions >= 1) && !psus$later_corrections) {
    return(NULL)
  }
  if (request$variance == "jackknife") {
    check_refit_limit(length(psus$id))
  }
  built <- tryCatch(survey_weights(psus, population, request, seed), error = function(error) {
    fail_to_build(request$variance, error)
  })
  weights <- weight_table(built$repweights, design_weights(design))
  weights$index <- (weights$index %||% seq_along(psus$id))[psus$index]
  count <- NCOL(weights$table[[1]])
  new_replicates(
    weights = weights,
    count = count,
    type = built$type,
    scale = built$scale %||% (1 / (count * (1 - request$fay.rho)^2)),
    rscales = built$rscales %||% rep(1, count),
    label = paste0(built$name, " (", count, " replicates)"),
    sampling_fractions = if (length(fractions) > 1) fractions[psus$index] else 0,
    caveat = if (psus$has_fpc && is.null(population)) {
      paste(
        "The design's finite population correction is dropped in these replicates,",
        "as it is in survey."
      )
    } else if (psus$later_corrections) {
      paste(
        "After the first stage, the design's finite population correction is dropped in these",
        "replicates, as it is in survey, and with it the variance of the later stages. Where many",
        "of a stratum's PSUs were sampled, use variance = \"linearization\"."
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
    return(with_seed(seed, rescaled_bootstrap(psus, population, request$replicates)))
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
  if (psus$stratified && identical(getOption("survey.lonely.psu"), "average")) {
    # survey's own scale would also count the PSUs of take-all strata, whose variance really is 0.
    built$scale <- 1 + sum(is_lonely_psu(psus)) / length(built$rscales)
  }
  built[c("type", "name")] <- list(if (psus$stratified) "JKn" else "JK1", "the jackknife")
  built
}

# Rao and Wu's bootstrap, which rescales within each stratum. survey's plain one has a single scale
# for all strata, which is wrong when their sizes differ. Neither can draw from a single PSU.
rescaled_bootstrap <- function(psus, population, count) {
  sizes <- psus$sizes[psus$stratum]
  fpc <- 1 - sizes / (population %||% Inf)
  drawn <- sizes > 1 & fpc > 0
  lonely <- sizes == 1 & fpc > 0
  rule <- getOption("survey.lonely.psu", "fail")
  if (!any(drawn) || any(lonely) && rule == "fail") {
    stop("a stratum has only one PSU", call. = FALSE)
  }
  factors <- matrix(1, length(sizes), count)
  factors[drawn, ] <- if (is.null(population)) {
    survey::subbootweights(psus$stratum[drawn], psus$id[drawn], count, compress = FALSE)$repweights
  } else {
    survey::mrbweights(
      clusters = cbind(psus$id[drawn]),
      stratas = cbind(psus$stratum[drawn]),
      fpcs = list(sampsize = cbind(sizes[drawn]), popsize = cbind(population[drawn])),
      replicates = count,
      multicore = FALSE
    )$repweights
  }
  if (rule == "adjust") {
    factors[lonely, ] <- 1 + sqrt(fpc[lonely]) * sample(c(-1, 1), sum(lonely) * count, TRUE)
  }
  averaging <- if (rule == "average") length(psus$sizes) / (length(psus$sizes) - sum(lonely)) else 1
  list(
    repweights = factors,
    scale = averaging / (count - 1),
    type = if (is.null(population)) "subbootstrap" else "mrbbootstrap",
    name = "the rescaled bootstrap"
  )
}
