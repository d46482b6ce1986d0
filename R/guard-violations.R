# A violation is a broken assumption of a statistic's variance, with the rows that it lies in. It
# stops the statistic unless those rows are too few to matter.

# How far a violation may be able to move an estimate, in standard errors.
tolerable_error <- 0.25

# Rows that hold more of the weight than this are never few.
most_violating_weight <- 0.1

violation_fields <- c(
  # "bias"; "variance", if only some of that is missing; "warning", a bias that is only warned of;
  # or "omitted", a variable that is tested first.
  kind = "text",
  fill = "list", # the fill that the statistic reads
  exposure = "number", # for each of its recipients, from 0 to 1: how much of its value is in doubt
  cause = "text", # a sentence without its full stop
  mend = "text", # what would serve instead
  # For "omitted": the `fill` that left out the variable, that variable's `recipe`, and whether a
  # chain `screened` it out.
  suspect = "?list",
  # A code for each recipient, if those with the same code share one error, and the others' errors
  # are independent.
  groups = "?number"
)

new_violation <- function(kind, fill, exposure, cause, mend, suspect = NULL, groups = NULL) {
  exposure <- as.double(exposure)
  new_record(violation_fields)
}

# One violation for each cause and fill, whatever the number of terms that it was found in.
distinct_violations <- function(violations) {
  violations <- Filter(function(violation) any(violation$exposure > 0), as.list(violations))
  keys <- vapply(violations, function(violation) paste(violation$fill$id, violation$cause), "")
  unname(lapply(split(violations, factor(keys, unique(keys))), function(same) {
    replace(same[[1]], "exposure", list(do.call(pmax, pluck(same, "exposure"))))
  }))
}

# For each estimate, the most that the violation could move it; Inf if its rows are not few. A row
# counts for the larger of what its value could change, and of what a typical row contributes.
largest_effect <- function(imp, statistic, violation) {
  fill <- violation$fill
  reads <- function(term) fill$id %in% c(term$fills, term$propagated)
  readers <- which(vapply(statistic$terms, reads, NA))
  term_set <- statistic_term_set(imp, statistic, list(fill), readers)
  weights <- abs(design_weights(imp$design))
  counted <- which(rowSums(statistic$values[, term_set$columns, drop = FALSE] != 0) > 0)
  at <- which(violation$exposure > 0)
  mass <- weights[fill$rows[at]]
  if (sum(mass * violation$exposure[at]) > most_violating_weight * sum(weights[counted])) {
    return(Inf)
  }
  jacobian <- statistic$jacobian[, term_set$columns, drop = FALSE]
  influence <- tcrossprod(take(statistic$values, counted), statistic$jacobian)
  typical <- weighted_totals(influence^2, weights[counted]) / sum(weights[counted])
  values <- typical_values(imp, fill)
  changes <- typical_changes(term_set, fill$rows[at], values)
  weighted_square <- function(change, chance) chance * tcrossprod(change, jacobian)^2
  squares <- Reduce(`+`, Map(weighted_square, changes, values$chances))
  if (!is.null(violation$groups)) {
    return(sqrt(colSums(rowsum(sqrt(squares) * mass, violation$groups[at])^2)))
  }
  squares <- pmax(squares, rep(typical * (rowSums(jacobian != 0) > 0), each = length(at)))
  if (violation$kind == "variance") {
    # The rows' own noise, and twice its covariance with their donors'.
    sqrt(3 * weighted_totals(squares, mass^2 * violation$exposure[at]))
  } else {
    weighted_totals(sqrt(squares), mass * violation$exposure[at])
  }
}

refuse_violation <- function(violation) {
  rows <- violation$fill$rows[violation$exposure == max(violation$exposure)]
  refuse(violation$cause, " (", rows_text(rows), "). ", violation$mend)
}

is_fatal <- function(violation) violation$kind %in% c("bias", "variance")

# Stops for the first fatal violation, however few its rows.
refuse_fatal <- function(violations) {
  fatal <- Find(is_fatal, violations)
  if (!is.null(fatal)) refuse_violation(fatal)
}

# Stops at once for violations that lie in many rows. Returns them all, each with its largest
# `effect`.
screen_violations <- function(imp, statistic, violations) {
  lapply(violations, function(violation) {
    violation$effect <- largest_effect(imp, statistic, violation)
    if (is_fatal(violation) && identical(violation$effect, Inf)) {
      refuse_violation(violation)
    }
    violation
  })
}

# Stops or warns for violations that could matter beside the standard `errors`. Returns notes on the
# others. `tested` remembers the tests of omitted variables.
settle_violations <- function(imp, violations, errors, tested) {
  matter <- function(some) {
    length(some) > 0 &&
      any(Reduce(`+`, pluck(some, "effect")) > tolerable_error * errors, na.rm = TRUE)
  }
  fatal <- Filter(is_fatal, violations)
  if (matter(fatal)) {
    effect <- vapply(fatal, function(violation) max(violation$effect / errors, 0, na.rm = TRUE), 0)
    refuse_violation(fatal[[which.max(effect)]])
  }
  serious <- vapply(violations, function(violation) matter(list(violation)), NA)
  kinds <- vapply(violations, `[[`, "", "kind")
  for (violation in violations[serious & kinds == "warning"]) {
    caution("biased", violation$cause, ". ", violation$mend)
  }
  slight <- unique(unlist(pluck(violations[!serious & kinds != "omitted"], "cause")))
  c(
    paste0(
      slight,
      ". The rows at fault are too few to move the result by a quarter of a standard error.",
      recycle0 = TRUE
    ),
    test_omitted(imp, pluck(violations[serious & kinds == "omitted"], "suspect"), tested)
  )
}
