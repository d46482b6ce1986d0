data <- transform(make_sample(), z = 50 * z)

brute_force <- function(points, recipients, can_give) {
  distances <- as.matrix(dist(points))
  vapply(recipients, function(row) which.min(ifelse(can_give(row), distances[row, ], Inf)), 0L)
}

test_that("donors are those of brute force, standardized or raw", {
  points <- cbind(data$x, data$z, model.matrix(~ 0 + grp, data))
  deviations <- sqrt(diag(cov.wt(points, data$w / sum(data$w), method = "ML")$cov))
  for (standardize in c(TRUE, FALSE)) {
    cells <- imputations(svyimpute_nn(
      y ~ x + z + grp,
      clustered(data),
      standardize = standardize,
      donors = 1
    ))
    scaled <- if (standardize) scale(points, FALSE, deviations) else points
    expect_equal(cells$donor, brute_force(scaled, cells$row, function(row) !is.na(data$y)))
  }
})

test_that("a joint donor is the nearest of its class that has all that is lacking", {
  lacks <- is.na(data[c("y", "level", "flag")])
  cells <- imputations(svyimpute_nn(y + level + flag ~ x, clustered(data), by = ~grp, donors = 1))
  can_give <- function(row) {
    data$grp == data$grp[row] & rowSums(lacks[, lacks[row, ], drop = FALSE]) == 0
  }
  expect_equal(cells$donor, brute_force(data$x, cells$row, can_give))
})

test_that("a cap counts recipients over all their patterns", {
  for (seed in 1:10) {
    cells <- unique(imputations(svyimpute_nn(
      y + y2 ~ x,
      clustered(data),
      max_uses = 2,
      seed = seed
    ))[c("row", "donor")])
    expect_equal(max(table(cells$donor)), 2)
  }
  crowded <- data.frame(x = 1:3, a = c(1, NA, NA), b = c(1, 1, NA), w = 1)
  expect_fails(svyimpute_nn(a + b ~ x, unclustered(crowded), max_uses = 1), "cap", "used up")
})

test_that("negative weights are allowed here alone", {
  data$w[3] <- -2
  imp <- svyimpute_nn(y ~ x, clustered(data), seed = 1)
  expect_ratio(se(svytotal(~y, imp)), se(svytotal(~y, imp, variance = "BRR")))
  for (method in setdiff(names(each_method), "nn")) {
    expect_fails(each_method[[method]](clustered(data)), "weights", "row 3")
  }
})
