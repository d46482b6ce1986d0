# How the odds of a missing value vary with the complete covariates. A model's errors cancel over
# its respondents, so a trial shows the bias of a mean only if they are weighted like recipients.

# Covariates are screened on so many rows, or fewer if they would hold more values than this.
most_screened <- c(rows = 20000, values = 4e6)
# A covariate counts by its percentile, so that neither skew nor a wild value hides it.
percentiles <- 1:99 / 100
most_odds_terms <- 10
# The odds are constant within at most so many bands, each of at least so many respondents.
odds_bands <- c(most = 50, respondents = 30)

# The `places` that are screened, the `terms` there, and a function for a term `at` any places.
# A covariate's two terms are a line and a parabola in its percentile.
percentile_terms <- function(step) {
  is_complete <- function(source) !anyNA(source$values)
  sources <- pluck(Filter(is_complete, step$model$sources), "values")
  owners <- rep(seq_along(sources), vapply(sources, NCOL, 0L))
  columns <- sequence(vapply(sources, NCOL, 0L))
  rows <- min(most_screened[["rows"]], most_screened[["values"]] %/% length(owners))
  places <- probed_positions(seq_along(step$rows), rows)
  values_at <- function(one, at) sources[[owners[one]]][at + (columns[one] - 1) * length(step$rows)]
  cuts <- lapply(seq_along(owners), function(one) {
    sort(values_at(one, places))[ceiling(percentiles * length(places))]
  })
  term_at <- function(term, at) {
    one <- (term + 1) %/% 2
    share <- findInterval(values_at(one, at), cuts[[one]], left.open = TRUE) / 100 - 0.5
    if (term %% 2 == 1) share else share^2
  }
  terms <- vapply(seq_len(2 * length(owners)), term_at, numeric(length(places)), places)
  list(places = places, terms = terms, at = term_at)
}

# For each of the `respondents`, the odds of a missing value over their mean. NULL if no covariate
# clearly predicts who is missing.
relative_odds <- function(step, respondents, recipients, covariates) {
  count <- min(odds_bands[["most"]], length(respondents) %/% odds_bands[["respondents"]])
  if (count < 2) {
    return(NULL)
  }
  lacks <- rep(NA, length(step$rows))
  lacks[respondents] <- FALSE
  lacks[recipients] <- TRUE
  slopes <- response_slopes(covariates$terms, lacks[covariates$places])
  if (all(slopes == 0)) {
    return(NULL)
  }
  score_at <- function(at) {
    Reduce(`+`, lapply(which(slopes != 0), function(term) slopes[term] * covariates$at(term, at)))
  }
  scores <- score_at(respondents)
  sorted <- sort(scores)
  cuts <- sorted[ceiling(seq_len(count - 1) / count * length(sorted))]
  cuts <- cuts[cuts < sorted[length(sorted) + 1 - odds_bands[["respondents"]]]]
  band_of <- function(scores) findInterval(scores, cuts, left.open = TRUE) + 1L
  shares <- function(at, bands) {
    sum_by(step$weights[at], bands, length(cuts) + 1L)[, 1] / sum(step$weights[at])
  }
  bands <- band_of(scores)
  odds <- shares(recipients, band_of(score_at(recipients))) / shares(respondents, bands)
  # No respondent may drop out, since a domain could have no others.
  pmax(odds[bands], 0.01)
}

# The least-squares slopes of `lacks` on the terms that predict it, at the 1% level over all of
# them; 0 for the rest.
response_slopes <- function(terms, lacks) {
  slopes <- numeric(ncol(terms))
  terms <- terms[!is.na(lacks), , drop = FALSE]
  lacks <- lacks[!is.na(lacks)] - mean(lacks, na.rm = TRUE)
  terms <- terms - rep(colMeans(terms), each = nrow(terms))
  evidence <- abs(drop(crossprod(terms, lacks))) / sqrt(colSums(terms^2) * mean(lacks^2))
  clear <- which(evidence > -stats::qnorm(0.005 / max(ncol(terms), 1)))
  chosen <- utils::head(clear[order(-signif(evidence[clear], 10))], most_odds_terms)
  if (length(chosen) > 0) {
    slopes[chosen] <- missing_to_zero(qr.coef(qr(terms[, chosen, drop = FALSE]), lacks))
  }
  slopes
}
