# A fault is a reason to doubt a statistic, with the rows that it lies in. It stops the statistic
# unless those rows are too few to matter.

# How far the rows at fault may be able to move an estimate, in standard errors.
tolerable_error <- 0.25

# Rows that hold more of the weight than this are never few.
most_weight_at_fault <- 0.1

# kind      "bias"; "variance", if only some of that is missing; "warning", a bias that is only
#           warned of; or "omitted", a variable that is tested first
# fill      the fill that the statistic reads
# exposure  for each of its recipients, from 0 to 1: how much of its value is in doubt
# cause     a sentence without its full stop
# mend      what would serve instead
# suspect   for "omitted": the `fill` that left out the variable, that variable's `recipe`, and
#           whether a chain `screened` it out
# groups    for each recipient, if the fault is an error that a group shares, and no two groups do
new_fault <- function(kind, fill, exposure, cause, mend, suspect = NULL, groups = NULL) {
  exposure <- as.double(exposure)
  new_record(c(
    kind = "text",
    fill = "list",
    exposure = "number",
    cause = "text",
    mend = "text",
    suspect = "?list",
    groups = "?number"
  ))
}

# One fault for each cause and fill, whatever the number of terms that it was found in.
distinct_faults <- function(faults) {
  faults <- Filter(function(fault) any(fault$exposure > 0), as.list(faults))
  keys <- vapply(faults, function(fault) paste(fault$fill$id, fault$cause), "")
  unname(lapply(split(faults, factor(keys, unique(keys))), function(same) {
    replace(same[[1]], "exposure", list(do.call(pmax, pluck(same, "exposure"))))
  }))
}

# For each estimate, the most that the fault could move it; Inf if its rows are not few. A row
# counts for the larger of what its value could change, and of what a typical row contributes.
fault_reach <- function(imp, statistic, fault) {
  fill <- fault$fill
  reads <- function(term) fill$id %in% c(term$fills, term$carried)
  block <- statistic_block(imp, statistic, list(fill), which(vapply(statistic$terms, reads, NA)))
  weights <- abs(design_weights(imp$design))
  counted <- which(rowSums(statistic$values[, block$columns, drop = FALSE] != 0) > 0)
  at <- which(fault$exposure > 0)
  mass <- weights[fill$rows[at]]
  if (sum(mass * fault$exposure[at]) > most_weight_at_fault * sum(weights[counted])) {
    return(Inf)
  }
  jacobian <- statistic$jacobian[, block$columns, drop = FALSE]
  influence <- tcrossprod(take(statistic$values, counted), statistic$jacobian)
  typical <- weighted_totals(influence^2, weights[counted]) / sum(weights[counted])
  trials <- trial_values(imp, fill)
  squares <- Map(
    function(changes, chance) chance * tcrossprod(changes, jacobian)^2,
    trial_changes(block, fill$rows[at], trials),
    trials$chances
  )
  squares <- Reduce(`+`, squares)
  if (!is.null(fault$groups)) {
    return(sqrt(colSums(rowsum(sqrt(squares) * mass, fault$groups[at])^2)))
  }
  squares <- pmax(
    squares,
    rep(typical * (rowSums(jacobian != 0) > 0), each = length(at))
  )
  if (fault$kind == "variance") {
    # The rows' own noise, and twice its covariance with their donors'.
    sqrt(3 * weighted_totals(squares, mass^2 * fault$exposure[at]))
  } else {
    weighted_totals(sqrt(squares), mass * fault$exposure[at])
  }
}

refuse_fault <- function(fault) {
  rows <- fault$fill$rows[fault$exposure == max(fault$exposure)]
  refuse(fault$cause, " (", rows_text(rows), "). ", fault$mend)
}

is_fatal <- function(fault) fault$kind %in% c("bias", "variance")

# Stops at once for faults that lie in many rows. Returns the faults, each with its `reach`.
screen_faults <- function(imp, statistic, faults) {
  lapply(faults, function(fault) {
    fault$reach <- fault_reach(imp, statistic, fault)
    if (is_fatal(fault) && identical(fault$reach, Inf)) {
      refuse_fault(fault)
    }
    fault
  })
}

# Stops or warns for faults that could matter beside the standard `errors`. Returns notes on the
# others. `tested` remembers the tests of omitted variables.
settle_faults <- function(imp, faults, errors, tested) {
  matter <- function(some) {
    length(some) > 0 &&
      any(Reduce(`+`, pluck(some, "reach")) > tolerable_error * errors, na.rm = TRUE)
  }
  fatal <- Filter(is_fatal, faults)
  if (matter(fatal)) {
    reach <- vapply(fatal, function(fault) max(fault$reach / errors, 0, na.rm = TRUE), 0)
    refuse_fault(fatal[[which.max(reach)]])
  }
  serious <- vapply(faults, function(fault) matter(list(fault)), NA)
  kinds <- vapply(faults, `[[`, "", "kind")
  for (fault in faults[serious & kinds == "warning"]) {
    caution("biased", fault$cause, ". ", fault$mend)
  }
  slight <- unique(unlist(pluck(faults[!serious & kinds != "omitted"], "cause")))
  c(
    paste0(
      slight,
      ". The rows at fault are too few to move the result by a quarter of a standard error.",
      recycle0 = TRUE
    ),
    test_omitted(imp, pluck(faults[serious & kinds == "omitted"], "suspect"), tested)
  )
}
