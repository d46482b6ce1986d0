# A design's first stage, for variances that are found for many domains at once.

# Whether survey's options could treat some stratum as lonely, which depends on the domain.
has_lonely_psus <- function(design) {
  sampled <- as.matrix(design$fpc$sampsize)
  is_lonely <- sampled == 1
  if (is.null(design$fpc$popsize)) {
    is_lonely <- is_lonely[, 1]
  } else {
    is_lonely <- is_lonely & as.matrix(design$fpc$popsize) > 1
  }
  any(is_lonely) || isTRUE(getOption("survey.adjust.domain.lonely"))
}

# The design's strata, if its variance is simply a sum over strata of the squared deviations of
# their PSUs' totals; else NULL. Returns each row's `psu`, each PSU's `stratum`, and for each
# stratum its number of PSUs `sampled` and the `factor` that multiplies its sum.
simple_strata <- function(design) {
  stage <- if (!keeps_rows(design) && !has_lonely_psus(design)) first_stage(design)
  if (is.null(stage) || stage$later_corrections && !isTRUE(getOption("survey.ultimate.cluster"))) {
    return(NULL)
  }
  stratum <- distinct_codes(list(stage$stratum))
  psu <- distinct_codes(list(stage$psu, stratum))
  first <- !duplicated(stratum)
  population <- stage$population %||% rep(Inf, length(psu))
  if (any(population != population[first][stratum])) {
    return(NULL)
  }
  sampled <- stage$sampled[first]
  size <- distinct_codes(list(sampled, population[first]))
  distinct <- !duplicated(size)
  list(
    psu = psu,
    stratum = stratum[!duplicated(psu)],
    sampled = sampled,
    factor = mapply(stratum_factor, sampled[distinct], population[first][distinct])[size]
  )
}

# survey's variance for a stratum whose PSUs' squared deviations add up to 1.
stratum_factor <- function(sampled, population) {
  if (sampled == 1) {
    return(0)
  }
  sizes <- list(sampsize = matrix(sampled, 2), popsize = matrix(population, 2))
  drop(survey::svyrecvar(
    x = matrix(c(1, -1) / sqrt(2)),
    clusters = as_frame(list(id = 1:2), 2),
    stratas = as_frame(list(id = c(1, 1)), 2),
    fpcs = sizes[c(TRUE, is.finite(population))]
  ))
}
