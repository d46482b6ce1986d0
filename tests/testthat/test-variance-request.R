data <- make_sample()

# Each estimator, with the values that its arguments are drawn from.
estimator_arguments <- list(
  svymean = list(
    x = c(~y, ~ y2 + grp),
    na.rm = list(TRUE, 1),
    deff = list(FALSE, TRUE, "replace")
  ),
  svytotal = list(x = c(~ y + flag, ~y2), na.rm = list(TRUE, 1), deff = list(FALSE, TRUE)),
  svyratio = list(
    numerator = c(~y, ~ y + y2),
    denominator = c(~total),
    na.rm = list(TRUE),
    covmat = list(TRUE, FALSE)
  ),
  svyquantile = list(
    x = c(~y, ~ y2 + x),
    quantiles = list(0.5, c(0.3, 0.6)),
    na.rm = list(TRUE),
    alpha = list(0.05, 0.2),
    interval.type = list("mean", "xlog", "beta"),
    qrule = list("math", "hf7"),
    df = list(NULL, Inf)
  ),
  svyglm = list(
    formula = c(y ~ x, y ~ y2 + grp),
    subset = alist(NULL, z > -1),
    family = list("gaussian", quasipoisson()),
    rescale = list(TRUE, FALSE),
    contrasts = list(NULL),
    na.action = list(na.omit, na.exclude)
  ),
  svyby = list(
    formula = c(~y, ~ y2 + x),
    by = c(~grp, ~ grp + I(x > 0)),
    FUN = c(svymean, svytotal),
    na.rm = list(TRUE),
    vartype = list("se", c("ci", "var")),
    keep.names = list(TRUE, FALSE),
    deff = list(TRUE, FALSE)
  )
)

for_each(
  each_design(data)[c("clustered", "stratified", "jkn")],
  "random arguments give survey's results",
  function(design, name) {
    imp <- svyimpute_pmm(y ~ x + z + grp, design, seed = 1)
    withr::local_seed(1)
    for (estimator in rep(names(estimator_arguments), 5)) {
      arguments <- lapply(estimator_arguments[[estimator]], function(values) {
        values[[sample(length(values), 1)]]
      })
      run <- function(...) suppressWarnings(do.call(estimator, c(arguments, list(...))))
      # survey 4.1 and 4.2 fail on this argument of their own, and 4.5 does not.
      if (name == "jkn" && isFALSE(arguments$rescale) && packageVersion("survey") < "4.5") {
        next
      }
      expected <- run(design = completed_design(imp))
      naive <- run(design = imp, variance = "naive")
      expect_equal(coef(run(design = imp)), coef(expected))
      expect_equal(se(naive), se(expected))
      if (estimator == "svyby") {
        expect_equal(dim(naive), dim(expected))
      }
    }
  }
)

imp <- svyimpute_pmm(y + flag ~ x + grp, clustered(data), seed = 1)

test_that("every argument of survey's methods is ours too, or is refused", {
  calls <- alist(
    svymean(~y, imp),
    svytotal(~y, imp),
    svyratio(~y, ~total, imp),
    svyquantile(~y, imp, 0.5),
    svychisq(~ flag + grp, imp),
    svytable(~flag, imp),
    svyttest(y ~ I(grp == "a"), imp),
    svyby(~y, ~grp, imp, svymean),
    svyglm(y ~ x, imp)
  )
  for (call in calls) {
    expect_error(
      eval(as.call(c(as.list(call), misspelt = TRUE))),
      "misspelt",
      class = "svyimpute_error"
    )
    expect_fails(eval(as.call(c(as.list(call), rho = 0.5))), "argument", "`rho`")
    if (call[[1]] != "svytable") {
      expect_fails(
        eval(as.call(c(as.list(call), fay.rho = 0.3))),
        "argument",
        "`fay.rho`",
        "\"BRR\""
      )
    }
  }
  expect_fails(svymean(~y, imp, variance = "jackknife", replicates = 9), "argument", "`replicates`")
  expect_fails(svyglm(y ~ x, imp, std.errors = "Bell-McCaffrey"), "argument", "`std.errors`")
  expect_fails(svyglm(y ~ x, imp, weights = total), "refused", "`weights`")
  expect_fails(
    svyquantile(~y, imp, 0.5, return.replicates = TRUE),
    "argument",
    "`return.replicates`"
  )
  expect_fails(svymean(~y, imp, na.rm = "yes"), "argument", "`na.rm`")
  expect_same_result(svyglm(y ~ x, imp, 1:100), svyglm(y ~ x, subset(imp, id <= 100)))
})

test_that("influence values hold the whole variance, or are refused", {
  for (result in list(svymean(~y, imp, influence = TRUE), svyglm(y ~ x, imp, influence = TRUE))) {
    expect_ratio(se(svytotal(attr(result, "influence") / data$w, clustered(data))), se(result))
  }
  expect_fails(svymean(~y, subset(imp, x > 0), influence = TRUE), "argument", "`influence`")
})

test_that("an interval for a proportion has the variance that was asked for", {
  for (method in c("logit", "mean", "beta")) {
    expect_equal(
      confint(svyciprop(~flag, imp, method, variance = "naive")),
      confint(svyciprop(~flag, completed_design(imp), method))
    )
  }
  expect_equal(
    numbers(confint(svyciprop(~flag, imp, variance = "BRR", fay.rho = 0.2))),
    numbers(plogis(confint(svyglm(
      flag ~ 1,
      imp,
      family = quasibinomial(),
      variance = "BRR",
      fay.rho = 0.2
    ))))
  )
  expect_equal(
    summary(svytable(~ flag + grp, imp))$statistic$p.value,
    svychisq(~ flag + grp, imp)$p.value
  )
})
