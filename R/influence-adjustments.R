# What a correction adds to the influence values, and the sums of squares that estimate the
# nonresponse variance.

# The `imp` that is being corrected, with its `weights` and `sampling_fractions`.
new_context <- function(imp, sampling_fractions = 0) {
  weights <- design_weights(imp$design)
  list(imp = imp, weights = weights, sampling_fractions = sampling_fractions, is_table = FALSE)
}

# What is added to the influence values of some `rows`, per unit of their weight. It is `counted` in
# the nonresponse variance if it is a respondent's own error, magnified by the rows imputed from it.
# In a table, `values` has the columns that group_columns() makes, and any `basis` multiplies it
# from the left.
adjustment <- function(rows, values, counted = FALSE, basis = NULL) {
  list(rows = rows, values = values, counted = counted, basis = basis)
}

# Leaves a table's groups to be estimated one by one.
decline_table <- function() fail("untabled", "This table cannot be estimated in one pass.")

# The key by which recipients' contributions to their donors are added up. In a table, a donor has a
# key for each group that it gives to.
donor_keys <- function(donors, groups, context) {
  if (context$is_table) donors + (groups - 1) * length(context$groups) else donors
}

# The cross-products of two matrices, made symmetric; a NULL `second` means `first`. A table needs
# only their diagonal, and gets it as a row for each of the `groups`.
row_products <- function(first, second, groups, context) {
  if (context$is_table) {
    return(sum_by(first * (second %||% first), groups, context$count))
  }
  half <- crossprod(first, second)
  if (is.null(second)) half else (half + t(half)) / 2
}

# Weighted sums of squares and products of `values`, which have a row for each of `rows` and count
# by their `chances`. With w the weight and f the sampling fraction, the `whole` sum is weighted by
# w^2, and the part that a finite population correction `removed` by f w^2. Rows with the same code
# in `together` have a common error, and are added up first.
squares <- function(values, rows, context, chances = 1, together = NULL, groups = NULL) {
  weighted <- values * (take(context$weights, rows) * sqrt(chances))
  fractions <- context$sampling_fractions
  if (length(fractions) > 1) {
    fractions <- take(fractions, rows)
  }
  groups <- groups %||% take(context$groups, rows)
  sums <- function(values) {
    row_products(if (is.null(together)) values else rowsum(values, together), NULL, groups, context)
  }
  whole <- sums(weighted)
  list(
    removed = if (length(fractions) == 1) fractions * whole else sums(weighted * sqrt(fractions)),
    whole = whole
  )
}

add_squares <- function(first, second, sign = 1) {
  if (is.null(first) || is.null(second)) {
    first %||% second
  } else {
    list(removed = first$removed + sign * second$removed, whole = first$whole + sign * second$whole)
  }
}

# `columns` says which of the statistic's columns `values` holds.
add_adjustments <- function(values, adjustments, columns = seq_len(ncol(values))) {
  for (one in adjustments) {
    own <- match(one$columns, columns)
    values[one$rows, own] <- values[one$rows, own] + one$values
  }
  values
}

# A table's `adjustments` for one `column` of a term set, as a sparse matrix plus one of low rank;
# see utils-factored.R.
factored_adjustments <- function(adjustments, column, context) {
  size <- length(context$groups)
  is_plain <- lengths(pluck(adjustments, "basis")) == 0
  placed <- function(one) {
    if (identical(one$rows, seq_len(size))) {
      one$basis
    } else if (is.matrix(one$basis) && length(one$rows) < size / 5) {
      group_columns(one$basis, 1L + 0L * one$rows, 1L, one$rows, size)
    } else {
      grouped_rows(one$basis, one$rows, size)
    }
  }
  columns <- (column - 1) * context$count + seq_len(context$count)
  values <- lapply(adjustments, function(one) {
    if (ncol(one$values) == context$count) one$values else one$values[, columns, drop = FALSE]
  })
  rows <- pluck(adjustments[is_plain], "rows")
  sparse <- scattered_sum(values[is_plain], rows, size, context$count)
  basis <- Reduce(cbind, lapply(adjustments[!is_plain], placed)) %||% matrix(0, size, 1)
  list(
    sparse = sparse,
    basis = if (ncol(basis) <= few_columns) as.matrix(basis) else basis,
    coefficients = Reduce(rbind, values[!is_plain]) %||% matrix(0, 1, context$count)
  )
}

# A basis this narrow is quicker as a plain matrix, however many zeros it has.
few_columns <- 24
