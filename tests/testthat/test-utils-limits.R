test_that("an identifier used as a factor is refused", {
  design <- unclustered(transform(make_sample(2500), id = factor(id)))
  for (impute in list(svyimpute_mc, svyimpute_regression, svyimpute_pmm, svyimpute_nn)) {
    expect_fails(impute(y ~ x + id, design), "limit", "`id`", "2,000")
  }
  expect_fails(svymean(~id, svyimpute_regression(y ~ x, design)), "limit", "`id`")
})

test_that("too many levels can be merged, or form a hot deck's classes", {
  withr::local_seed(1)
  data <- data.frame(area = gl(2001, 3), y = replace(rnorm(6003), 3 * 1:100, NA))
  design <- equal_weights(data)
  expect_fails(svyimpute_pmm(y ~ area, design), "limit", "merge", "svyimpute_hotdeck()")
  imp <- quietly(svyimpute_hotdeck(y ~ area, design, seed = 1))
  expect_false(anyNA(filled(imp)))
  expect_fails(svymean(~area, imp), "limit", "merge")
  merged <- update(imp, area = factor(as.integer(area) %% 3))
  expect_equal(unname(coef(svymean(~area, merged))), rep(1 / 3, 3))
})

test_that("too many refits or fractional rows are refused, and the rest still works", {
  design <- unclustered(make_sample(48000))
  imp <- svyimpute_mr(y ~ x, design, type = "fractional")
  for (variance in c("berger", "jackknife")) {
    expect_fails(svymean(~y, imp, variance = variance), "limit", "20,000", "linearization")
  }
  expect_gt(se(svymean(~y, imp, variance = "linearization")), 0)
  expect_gt(se(svymean(~y, imp, variance = "bootstrap", replicates = 3)), 0)
  expect_fails(svymean(~ log(y), imp), "limit", "50,000,000", "balanced")
  expect_gt(se(svymean(~ log(y), svyimpute_mr(y ~ x, design, type = "balanced", seed = 1))), 0)
  expect_fails(svyquantile(~y, imp, 0.5), "limit")
  expect_fails(imputations(imp), "limit")
  expect_same_result(svymean(~y, imp), svymean(~y, svyimpute_mr(y ~ x, design)))
  # Drawn values are never refitted.
  drawn <- svyimpute_pmm(y ~ x, design)
  expect_ratio(
    se(svymean(~y, drawn, variance = "berger")),
    se(svymean(~y, drawn)),
    0.06
  )
})

test_that("whoever asks for too many replicates is told to lower them", {
  imp <- svyimpute_chained(y ~ x, clustered(), m = 2, seed = 1)
  routes <- list(
    function(...) svymean(~y, suppressMessages(as.svrepdesign(imp, type = "bootstrap", ...))),
    function(...) svymean(~y, read_back(suppressMessages(release_file(imp, "bootstrap", ...)))),
    function(...) svymean(~y, imp, variance = "bootstrap", ...)
  )
  for (route in routes) {
    expect_fails(route(replicates = 1e5), "limit", "Lower `replicates`", "20,000")
    expect_gt(se(route(replicates = 20)), 0)
  }
})

test_that("a release that is too large fits with the bootstrap", {
  data <- make_sample(20001)
  release <- function(...) suppressMessages(as.svrepdesign(...))
  imp <- svyimpute_chained(y ~ x, unclustered(data), m = 2, seed = 1)
  expect_fails(release(imp, variance = "jackknife"), "limit", "20,000", "\"bootstrap\"")
  expect_equal(ncol(weights(release(imp, variance = "bootstrap", replicates = 3))), 3)

  imp <- svyimpute_chained(y ~ x, clustered(data[1:2000, ]), m = 400, seed = 1)
  expect_fails(
    release(imp, variance = "bootstrap", replicates = 1000),
    "limit",
    "200,000,000",
    "few enough `replicates`",
    "lower `m`"
  )
  expect_equal(ncol(weights(release(imp, variance = "bootstrap", replicates = 3))), 3)
  imp <- svyimpute_chained(y ~ x, clustered(data[1:2000, ]), m = 2, seed = 1)
  expect_equal(ncol(weights(release(imp, variance = "bootstrap", replicates = 1000))), 1000)
})
