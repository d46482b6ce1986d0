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

test_that("an association, or a column that is read, is never missed", {
  both <- svyimpute_regression(y + y2 ~ x + grp, replicates)
  expect_fails(
    withReplicates(both, quote(weighted.mean(y * y2, .weights))),
    "refused",
    "`y` and `y2`"
  )
  expect_ratio(
    se(withReplicates(both, quote(sum(.weights * y) / sum(.weights * y2)))),
    se(svyratio(~y, ~y2, both))
  )
  large <- as.svrepdesign(unclustered(make_sample(900)), "bootstrap", replicates = 20)
  expect_cautions(
    withReplicates(svyimpute_regression(y ~ x, large), function(w, d) {
      coef(lm(y ~ grp, d, weights = w))[3]
    }),
    "omitted",
    "`grp`"
  )
  counts <- svyimpute_hotdeck(y ~ 1, update(replicates, y = round(y)), seed = 1)
  for (theta in c(
    function(w, d) weighted.mean(d$y, w, na.rm = TRUE),
    function(w, d) sum(w * (d$y > 99), na.rm = TRUE),
    function(moved, d) with(d, weighted.mean(y, moved, na.rm = TRUE))
  )) {
    expect_match(about_label(about_of(withReplicates(counts, theta))), "including the imputation")
  }
  expect_fails(withReplicates(both, mean_of_y, na.rm = TRUE), "argument", "`na.rm`")
})

test_that("drawn items are carried, curves of predictions are refused, and others are survey's", {
  drawn <- each_method$pmm(replicates, seed = 1)
  total <- withReplicates(drawn, quote(sum(.weights * y)), return.replicates = TRUE)
  expect_ratio(se(total), se(svytotal(~y, drawn)), 1e-4)
  expect_equal(mean(total$replicates), coef(svytotal(~y, drawn))[[1]])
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
  expect_same_result(
    withReplicates(each_method$regression(clustered()), mean_of_y),
    withReplicates(each_method$regression(clustered()), mean_of_y, variance = "BRR")
  )
})

test_that("a finite population correction is noted if it is slight, and otherwise refused", {
  with_population <- function(size) {
    design <- svydesign(~psu, fpc = rep(size, 240), data = make_sample())
    withReplicates(each_method$regression(as.svrepdesign(design, "JK1")), mean_of_y)
  }
  expect_match(notes_of(with_population(600)), "cannot reach a quarter")
  expect_fails(with_population(30), "refused", "fpc", "svymean()")
})

test_that("a table of statistics on predictions names its variance, and takes its settings", {
  imp <- each_method$regression(clustered())
  total <- function(formula, design, deff, ...) {
    withReplicates(design, quote(sum(.weights * y)), ...)
  }
  table <- function(estimator, ...) {
    withr::with_seed(1, svyby(~y, ~flag_of, update(imp, flag_of = x > 0), estimator, ...))
  }
  expect_output(print(table(total, variance = "naive")), "naive \\(imputed values")
  bootstrapped <- table(total, variance = "bootstrap", replicates = 50)
  expect_output(print(bootstrapped), "50 replicates.*including the imputation")
})
