random_map <- function(from, to) {
  middle <- sample(2:6, 1)
  totals <- function(from, to) totals_map(sample(to, from, TRUE), to, rnorm(from))
  lookup <- function(from, to) lookup_map(sample(from, to, TRUE), from, rnorm(to))
  list(
    totals = totals(from, to),
    lookup = lookup(from, to),
    composed = composed_map(scaling_map(rnorm(from)), lookup(from, 30), totals(30, to)),
    summed = summed_map(totals(from, to), lookup(from, to)),
    low_rank = low_rank_map(totals(from, middle), lookup(middle, to))
  )
}

test_that("each map has its transpose, and gives the same for sparse columns", {
  withr::local_seed(1)
  for (round in 1:10) {
    sizes <- sample(12, 2, TRUE)
    sparse <- group_columns(rnorm(sizes[1]), sample(3, sizes[1], TRUE), 3)
    for (map in random_map(sizes[1], sizes[2])) {
      matrix <- map$forward(diag(sizes[1]))
      expect_equal(map$transposed(diag(sizes[2])), t(matrix))
      image <- factored_image(map, sparse)
      found <- (image$basis %||% diag(sizes[2])) %*% image$values
      expect_equal(numbers(as.matrix(found)), numbers(matrix %*% as.matrix(sparse)))
    }
  }
})
