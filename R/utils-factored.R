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
  is_in_order <- missing(rows)
  rows <- rep.int(rows, width)[kept]
  columns <- (groups + rep((seq_len(width) - 1L) * count, each = length(groups)))[kept]
  dims <- c(size, count * width)
  if (is_in_order) {
    return(ordered_sparse_matrix(rows, columns, values[kept], dims))
  }
  Matrix::sparseMatrix(i = rows, j = columns, x = values[kept], dims = dims, check = FALSE)
}

# For entries whose `rows` rise within each column. sparseMatrix() would take several times as long,
# to sort them and to add up repeats.
ordered_sparse_matrix <- function(rows, columns, values, dims) {
  columns <- as.integer(columns)
  sorted <- order(columns, method = "radix")
  sparse <- Matrix::sparseMatrix(integer(), integer(), x = double(), dims = dims, check = FALSE)
  sparse@i <- rows[sorted] - 1L
  sparse@p <- c(0L, cumsum(tabulate(columns, dims[2])))
  sparse@x <- values[sorted]
  sparse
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
    return(sum_by(if (identical(weights, 1)) values else values * weights, groups, count))
  }
  entries <- Matrix::mat2triplet(values)
  weighted <- entries$x * rep_len(weights, length(groups))[entries$i]
  group_columns(weighted, entries$j, ncol(values), groups[entries$i], count)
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
