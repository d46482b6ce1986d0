# Whether the variance after a chain is stable. Its models add about the draws' own variance, times
# the odds of a missing value. Far more than that comes from models which are nearly exact, and
# whose scores are then noise.

# The multiple of that expected variance at which we warn.
most_model_variance <- 20

# The multiple beyond which a costly statistic is checked. Sound chains give about 1 for the means
# of their items. In unstable ones, no other statistic has given over seven times as much as the
# worst of those means.
steady_model_variance <- 3

# Whether the models behind `fills` add over `most` times as much as they should, and over half of
# the variance. `shares` has each estimate's `nonresponse_share` and `simulation_share`, but not cut
# at 1: replicates damp an unstable variance, and every route must judge it alike.
has_excess_variance <- function(imp, fills, shares, most = most_model_variance, least_share = 0.5) {
  step <- step_of(imp, fills[[1]])
  odds <- length(step$rows) / min(lengths(lapply(fills, observed_places, imp = imp)))
  expected <- shares$simulation_share * file_count(step) * odds
  any(shares$nonresponse_share > pmax(least_share, most * expected), na.rm = TRUE)
}

chained_fills <- function(imp, fills) Filter(function(fill) is_chain(step_of(imp, fill)), fills)

# `subject` names the variance.
check_stability <- function(imp, fills, shares, subject = "this variance") {
  chained <- chained_fills(imp, fills)
  if (length(chained) < length(fills)) {
    # Another method's variance could pass for an excess, so the chain must be doubtful by itself.
    is_judged <- shares$simulation_share > 0 & may_be_unstable(imp, chained)
    shares <- lapply(shares[c("nonresponse_share", "simulation_share")], `[`, is_judged)
  }
  if (length(chained) > 0 && has_excess_variance(imp, chained, shares)) {
    caution(
      "unstable",
      "Nearly all of ",
      subject,
      " comes from the models of ",
      fills_label(chained),
      ", and little from their draws, so it is unstable and may be far too large. If items follow ",
      "from each other, give their relation in `rules`, or leave one out."
    )
  }
}

# Whether the chains behind `fills` come near enough to instability for a statistic to be measured.
may_be_unstable <- function(imp, fills) {
  is_doubtful <- function(step) {
    own <- drawn_fills(imp, step)
    has_excess_variance(imp, own, item_shares(imp, step), steady_model_variance, least_share = 0)
  }
  ids <- unlist(pluck(chained_fills(imp, fills), "id"))
  length(ids) > 0 && any(vapply(steps_of(imp, ids), is_doubtful, NA))
}

drawn_fills <- function(imp, step) {
  Filter(function(fill) length(fill$rows) > 0, imp$fills[step$fills])
}

# A wide file's items are added up into this many sums, each of which costs as much as a replicate.
most_item_sums <- 16

# The shares of the variances of a chain's item means, as if the sample had no clusters. They are of
# the whole sample as it was imputed, so they are found once.
item_shares <- function(imp, step) {
  cached(step, "item shares", {
    whole <- new_svyimputed(original_design(imp), imp$steps, imp$fills)
    context <- new_context(whole)
    fills <- drawn_fills(imp, step)
    sums <- split(fills, seq_along(fills) %% most_item_sums)
    statistic <- term_values(whole, lapply(sums, standard_sum, whole, context$weights != 0))
    found <- gather_corrections(whole, statistic, term_sets_of(whole, statistic), context)
    nonresponse <- diag(found$nonresponse$whole)
    variance <- colSums((context$weights * statistic$values)^2) + nonresponse
    list(
      nonresponse_share = nonresponse / variance,
      simulation_share = diag(found$simulation) / variance
    )
  })
}

# A term for the sum of some items, each standardized. A category counts by its codes.
standard_sum <- function(fills, imp, inside) {
  scorers <- lapply(pluck(fills, "column"), function(column) {
    levels <- if (is_categorical(column)) column[category_codes(column)$first]
    numbers <- function(values) if (is.null(levels)) as_numbers(values) else match(values, levels)
    known <- numbers(column[inside])
    function(values) {
      scores <- (numbers(values) - mean(known, na.rm = TRUE)) / stats::sd(known, na.rm = TRUE)
      replace(scores, !is.finite(scores), 0)
    }
  })
  columns <- function(values, rows) {
    matrix(Reduce(`+`, Map(function(score, own) score(own), scorers, values)))
  }
  recipes <- lapply(fills, function(fill) new_recipe(fill$column, fill$item, fills = fill$id))
  new_term(imp, inside, recipes, columns, "the items")
}
