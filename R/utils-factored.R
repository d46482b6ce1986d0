# Matrices with a column for each of many groups, held so that the work is linear in their rows.
#
# Such a matrix is `sparse + basis %*% coefficients`. All three are of the Matrix package's classes,
# except that a dense basis is a plain matrix.

# A sparse matrix in which each column of `values` becomes `count` columns, one for each of the
# `groups`. Each value goes into its row of `rows`, among `size`; values that meet there are added
# up.
group_columns <- function(values, groups, count, rows = seq_along(groups), size = length(groups)) {
  width <- NCOL(values)
  values <- rep_len(as.double(values), length(groups) * width)
  kept <- which(values != 0)
  Matrix::sparseMatrix(
    i = rep.int(rows, width)[kept],
    j = (groups + rep((seq_len(width) - 1L) * count, each = length(groups)))[kept],
    x = values[kept],
    dims = c(size, count * width),
    check = FALSE
  )
}

# The sum of sparse `matrices` of `width` columns, each of which holds some `rows` of `size`.
scattered_sum <- function(matrices, rows, size, width) {
  entries <- lapply(matrices, Matrix::mat2triplet)
  joined <- function(vectors) unlist(vectors) %||% integer()
  own_rows <- joined(Map(`[`, rows, pluck(entries, "i")))
  group_columns(joined(pluck(entries, "x")), joined(pluck(entries, "j")), width, own_rows, size)
}

# The sums of the rows of any matrix within groups, each times its weight.
grouped_rows <- function(values, groups, count, weights = 1) {
  if (is.matrix(values)) {
    sum_by(if (identical(weights, 1)) values else values * weights, groups, count)
  } else {
    Matrix::crossprod(group_columns(weights, groups, count), values)
  }
}

factored_sums <- function(factored, groups, count, weights = 1) {
  rowwise <- c("sparse", "basis")
  replace(factored, rowwise, lapply(factored[rowwise], grouped_rows, groups, count, weights))
}

# Each column's sum of squares, with the rows weighted by `masses`.
factored_squares <- function(factored, masses) {
  weighted <- factored$basis * masses
  with_sparse <- Matrix::crossprod(weighted, factored$sparse)
  with_basis <- Matrix::crossprod(weighted, factored$basis) %*% factored$coefficients
  squares <- Matrix::crossprod(factored$sparse^2, rep_len(masses, nrow(weighted)))
  as.vector(squares) + Matrix::colSums((2 * with_sparse + with_basis) * factored$coefficients)
}

factored_columns <- function(factored, columns) {
  as.matrix(factored$basis %*% as.matrix(factored$coefficients[, columns, drop = FALSE])) +
    as.matrix(factored$sparse[, columns, drop = FALSE])
}
