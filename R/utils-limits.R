# Sizes that are refused before anything is allocated. Imputations, estimators and the release share
# these, so each piece of advice says where it applies.

most_columns <- 2000
most_refits <- 20000
most_fractional_rows <- 5e7
most_replicate_weights <- 2e8

# Stops if `count` is over `most`. The message starts with the `problem`, and ends with the
# `advice`.
check_limit <- function(count, most, problem, advice) {
  if (count > most) fail("limit", problem, ", and the limit is ", big(most), advice)
}

check_column_limit <- function(count, culprit) {
  check_limit(
    count,
    most_columns,
    paste(tick(culprit), "would make", big(count), "columns"),
    paste(
      ". Leave out an identifier, and merge the levels of anything else. A predictor can instead",
      "form the classes of svyimpute_hotdeck()."
    )
  )
}

fewer_replicates_advice <- paste(
  "Use variance = \"bootstrap\" with few enough `replicates`. A design with its own replicates",
  "must be made with fewer."
)

check_refit_limit <- function(count) {
  linearize <- "svymean() and svytotal() also take variance = \"linearization\"."
  advice <- paste(".", fewer_replicates_advice, linearize)
  check_limit(count, most_refits, paste("This variance needs", big(count), "full refits"), advice)
}

# For the number that the user asked for.
check_replicate_limit <- function(count) {
  advice <- ". Lower `replicates`: a few hundred are enough for a standard error."
  check_limit(count, most_refits, paste("`replicates` is", big(count)), advice)
}

check_fraction_limit <- function(count, item) {
  check_limit(
    count,
    most_fractional_rows,
    paste("This needs all", big(count), "fractional rows of", tick(item)),
    paste(
      ". Impute again with a lower `m` or `donors`, or in svyimpute_mr() with type = \"balanced\".",
      "After svyimpute_mr(), means and totals of the item itself need none."
    )
  )
}

check_replicate_file_limit <- function(rows, replicates) {
  fewer_rows <- "Imputing with a lower `m` or `donors` gives fewer rows."
  check_limit(
    as.double(rows) * replicates,
    most_replicate_weights,
    paste("This needs", big(replicates), "replicate weights for each of", big(rows), "rows"),
    paste(" in all.", fewer_replicates_advice, fewer_rows)
  )
}

# How the core cuts an item into bins. Up to `few_values` distinct values are each a bin, as is a
# value with over a share `heap` of the weight. An item without an order may have `most_levels`.
bin_limits <- function() call_rust(wrap__chained_bin_limits)
