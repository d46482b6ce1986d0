replicates <- as.svrepdesign(clustered(), type = "Fay", fay.rho = 0.5)
mean_of_y <- quote(sum(.weights * y) / sum(.weights))

test_that("deterministic items and what is derived from them are refitted", {
  for (method in c("mc", "regression", "mr")) {
    imp <- each_method[[method]](replicates, seed = 1)
    expect_equal(se(withReplicates(imp, mean_of_y)), se(svymean(~y, imp)))
    doubled <- subset(update(imp, twice = 2 * y), x > 0)
    expect_equal(
      se(withReplicates(doubled, function(w, data) sum(w * data$twice))),
      2 * se(svytotal(~y, doubled))
    )
  }
})

test_that("drawn items and nonlinear statistics are refused, and others are survey's", {
  drawn <- each_method$pmm(replicates, seed = 1)
  expect_fails(withReplicates(drawn, mean_of_y), "refused", "`y`")
  expect_same_result(
    withReplicates(drawn, quote(sum(.weights * x))),
    withReplicates(replicates, quote(sum(.weights * x)))
  )
  expect_same_result(
    withReplicates(drawn, mean_of_y, variance = "naive"),
    withReplicates(completed_design(drawn), mean_of_y)
  )
  smooth <- svyimpute_regression(y ~ 1, replicates)
  expect_fails(
    withReplicates(smooth, function(w, data) cov.wt(data["y"], w / sum(w))$cov[1]),
    "refused",
    "not linear"
  )
  expect_fails(
    withReplicates(each_method$regression(clustered()), mean_of_y),
    "design",
    "replicates"
  )
})
