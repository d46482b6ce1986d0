test_that("a second statistic needs no refit, and the refits are not saved", {
  imp <- each_method$mc(clustered(), seed = 1)
  size <- length(serialize(imp, NULL))
  refits <- 0
  suppressMessages(trace(
    "completion_refit",
    function() refits <<- refits + 1,
    print = FALSE,
    where = asNamespace("svyimpute")
  ))
  withr::defer(suppressMessages(untrace("completion_refit", where = asNamespace("svyimpute"))))
  svymean(~y, imp, variance = "BRR")
  svyby(~y2, ~grp, update(imp, new = 1), svytotal)
  expect_equal(refits, 1)
  svymean(~y, imp, variance = "BRR", fay.rho = 0.3)
  expect_equal(refits, 2)
  expect_equal(length(serialize(imp, NULL)), size)
})

test_that("matrix completion is refitted on either side of a chain", {
  complete <- function(formula, design) {
    svyimpute_mc(
      formula,
      design,
      method = "closed_form",
      tuning = list(tau1 = 0.001, tau2 = 0.3, alpha = 1)
    )
  }
  chains <- list(
    function(design) svyimpute_regression(y ~ y2, complete(y2 + z ~ x, design)),
    function(design) complete(y + z ~ y2, svyimpute_regression(y2 ~ x, design))
  )
  fay <- as.svrepdesign(clustered(), type = "Fay", fay.rho = 0.5, mse = TRUE)
  for (impute in chains) {
    expected <- refitted_result(fay, function(design) {
      coef(svymean(~y, completed_design(impute(design))))
    })
    expect_same_result(svymean(~y, impute(fay)), expected, 1e-6)
  }
  expect_output(print(svymean(~y, chains[[1]](clustered()))), "Fay's BRR")
})

test_that("a future plan gives the sequential result", {
  skip_on_cran()
  skip_if_not_installed("future.apply")
  run <- function() {
    list(
      svymean(~y, each_method$mc(clustered(), seed = 1), variance = "jackknife"),
      svymean(~y, each_method$mr(unclustered(), seed = 1), variance = "berger")
    )
  }
  expected <- run()
  previous <- future::plan(future::multisession, workers = 2)
  withr::defer(future::plan(previous))
  # Only this process is traced, so a refit that ran here would stop.
  suppressMessages(trace(
    "smooth_refit",
    quote(stop("not on a worker")),
    print = FALSE,
    where = asNamespace("svyimpute")
  ))
  withr::defer(suppressMessages(untrace("smooth_refit", where = asNamespace("svyimpute"))))
  expect_identical(run(), expected)
})
