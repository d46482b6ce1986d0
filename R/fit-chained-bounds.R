# A chain's models learn how an inequality bounds its items from the rows that reported them all.

# Fewer such rows than this show too little of a bound, and give a warning.
few_bounded_rows <- 20

# The rows that reported all of some joined `items`. A deduced value counts, unless it could be
# deduced only because of the row's other values: `selected` has those rows for each item.
fully_reported <- function(joined, items, selected) {
  lacks <- missing_in_any(pluck(joined$variables[items], "values"))
  setdiff(which(!lacks), unlist(selected[items]))
}

# An inequality binds if this share of the incomplete rows would break it with random donors.
often_broken <- 0.05

note_unseen_bounds <- function(task, joined, selected) {
  is_unseen <- function(rule) {
    comparison <- if (is.numeric(rule)) joined$atoms[[rule]]
    items <- intersect(comparison$variables, seq_len(joined$count))
    length(items) > 2 &&
      !is_sum(comparison) &&
      length(fully_reported(joined, items, selected)) < few_bounded_rows &&
      isTRUE(share_broken_by_donors(joined, comparison, items) > often_broken)
  }
  note(
    task,
    "unseen_bound",
    paste(
      "Hardly any row reported all the items of these rules, so the models cannot allow for them,",
      "and imputed values are pushed too far from the bound"
    ),
    tick(joined$labels[vapply(joined$rules, is_unseen, NA)]),
    "Leaving such a rule out removes that bias, but lets some rows break it."
  )
}

# The share of incomplete rows that would break a comparison if each cell came from a random donor.
share_broken_by_donors <- function(joined, comparison, items) {
  values <- pluck(joined$variables, "values")
  lacks <- missing_in_any(values[items])
  donated <- function(own) {
    reported <- own[!is.na(own)]
    donors <- ceiling(stats::runif(sum(is.na(own))) * max(length(reported), 1))
    replace(own, is.na(own), c(reported, NA)[donors])
  }
  values[items] <- with_seed(1, lapply(values[items], donated))
  mean(!truth_of(comparison, values, length(lacks))[lacks], na.rm = TRUE)
}
