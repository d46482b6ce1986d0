# Cells that have several values, each with a fraction of the unit's weight: the levels of a
# category, a prediction plus each donor's residual, or joint draws.

# For the recipients `which` of a fill: `recipient` (its index), `value`, `fraction` and `donor`.
fraction_table <- function(imp, fill, which) {
  switch(
    kind_of(fill)$cells,
    levels = level_fractions(fill, which),
    residuals = residual_fractions(imp, fill, which),
    draws = joint_fractions(imp, fill, which)
  )
}

joint_fractions <- function(imp, fill, which) {
  step <- step_of(imp, fill)
  counts <- draw_counts(step, fill$at[which])
  check_fraction_limit(sum(as.double(counts)), fill$item)
  table <- list(recipient = rep.int(which, counts), draw = sequence(counts))
  table$value <- drawn_values(imp, fill, table$recipient, table$draw)
  table$fraction <- draw_fractions(step, fill$at[which])
  # A chain's draw is a value that others share, and not one donor's.
  table$donor <- if (!is_chain(step)) drawn_donors(step, fill, table$recipient, table$draw)
  # A follow-up has no value in the draws that do not ask it.
  if (anyNA(table$value)) lapply(table, `[`, !is.na(table$value)) else table
}

level_fractions <- function(fill, which) {
  fraction <- t(fill$fractions[which, , drop = FALSE])
  kept <- which(fraction > 0)
  list(
    recipient = which[col(fraction)[kept]],
    value = fill$levels[row(fraction)[kept]],
    fraction = fraction[kept]
  )
}

residual_fractions <- function(imp, fill, which) {
  step <- step_of(imp, fill)
  donors <- which(fill$chances > 0)
  classes <- length(step$class_labels)
  pools <- split_by(donors, step$class[donors], classes)
  recipient <- rep(which, fraction_counts(imp, fill, which))
  donor <- unlist(pools[step$class[fill$at[which]]], use.names = FALSE)
  list(
    recipient = recipient,
    value = fill$column[fill$rows[recipient]] + fill$residuals[donor],
    fraction = pool_chances(fill$chances, step$class, classes)[donor],
    donor = step$rows[donor]
  )
}

# The most fractions that each of the recipients `which` has. Too many in all are refused.
fraction_counts <- function(imp, fill, which) {
  if (has_level_fractions(fill)) {
    return(rep(ncol(fill$fractions), length(which)))
  }
  step <- step_of(imp, fill)
  sizes <- tabulate(step$class[fill$chances > 0], length(step$class_labels))
  counts <- sizes[step$class[fill$at[which]]]
  check_fraction_limit(sum(as.double(counts)), fill$item)
  counts
}

fractional_fills <- function(imp, ids) {
  Filter(has_fractions, imp$fills[ids])
}

# Scales `chances` to sum to 1 in each class that has any.
pool_chances <- function(chances, class, classes) {
  totals <- as.vector(sum_by(chances, class, classes))
  chances / replace(totals, totals == 0, 1)[class]
}
