# Sizes that are refused before anything is allocated. Imputations, estimators and the release share
# these, so each piece of advice says where it applies.

most_columns <- 2000
most_refits <- 20000
most_fractional_rows <- 5e7
most_replicate_weights <- 2e8

check_column_limit <- function(count, culprit) {
  if (count > most_columns) {
    fail(
      "limit",
      tick(culprit),
      " would make ",
      big(count),
      " columns, and the limit is ",
      big(most_columns),
      ". Leave out an identifier, and merge the levels of anything else. A predictor can instead ",
      "form the classes of svyimpute_hotdeck()."
    )
  }
}

fewer_replicates_advice <- paste(
  "Use variance = \"bootstrap\" with few enough `replicates`. A design with its own replicates",
  "must be made with fewer."
)

check_refit_limit <- function(count) {
  if (count > most_refits) {
    fail(
      "limit",
      "This variance needs ",
      big(count),
      " full refits, and the limit is ",
      big(most_refits),
      ". ",
      fewer_replicates_advice,
      " svymean() and svytotal() also take variance = \"linearization\"."
    )
  }
}

# For the number that the user asked for.
check_replicate_limit <- function(count) {
  if (count > most_refits) {
    fail(
      "limit",
      "`replicates` is ",
      big(count),
      ", and the limit is ",
      big(most_refits),
      ". Lower `replicates`: a few hundred are enough for a standard error."
    )
  }
}

check_fraction_limit <- function(count, item) {
  if (count > most_fractional_rows) {
    fail(
      "limit",
      "This needs all ",
      big(count),
      " fractional rows of ",
      tick(item),
      ", and the limit is ",
      big(most_fractional_rows),
      ". Impute again with a lower `m` or `donors`, or in svyimpute_mr() with type = ",
      "\"balanced\". After svyimpute_mr(), means and totals of the item itself need none."
    )
  }
}

check_replicate_file_limit <- function(rows, replicates) {
  if (as.double(rows) * replicates > most_replicate_weights) {
    fail(
      "limit",
      "This needs ",
      big(replicates),
      " replicate weights for each of ",
      big(rows),
      " rows, and the limit is ",
      big(most_replicate_weights),
      " in all. ",
      fewer_replicates_advice,
      " Imputing with a lower `m` or `donors` gives fewer rows."
    )
  }
}
