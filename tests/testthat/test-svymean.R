data <- make_sample()
imp <- svyimpute_pmm(y + flag ~ x + grp, clustered(data), seed = 1)

test_that("factors and expressions have survey's names and estimates", {
  formula <- ~ log(y) + I(y > 22) + flag + grp + cut(y, c(0, 21, 99)) + cbind(y, x)
  for (estimator in list(svymean, svytotal)) {
    expect_equal(coef(estimator(formula, imp)), coef(estimator(formula, completed_design(imp))))
    expect_same_result(
      estimator(formula, imp, variance = "naive"),
      estimator(formula, completed_design(imp))
    )
  }
})

test_that("a variable's standard error does not depend on how it is written", {
  expected <- se(svymean(~y, imp))
  expect_equal(se(svymean(~ flag + y + x, imp))[3], expected)
  expect_equal(se(svymean(~ I(3 * y - 1), imp)), 3 * expected)
  expect_equal(se(svyratio(~y, ~one, update(imp, one = 1))), expected)
  expect_equal(se(svyglm(y ~ 1, imp)), expected)
  expect_equal(se(svymean(quote(y), imp)), expected)
})

test_that("results work with survey's tools, and name their variance", {
  found <- svymean(~ y + x, imp)
  expect_s3_class(found, "svystat")
  expect_equal(se(svycontrast(found, c(1, -1)))^2, sum(vcov(found) * c(1, -1, -1, 1)))
  expect_equal(unname(confint(found)[, 2]), unname(coef(found)) + qnorm(0.975) * se(found))
  expect_equal(numbers(cv(found))[1], se(found)[1] / coef(found)[[1]])
  expect_s3_class(
    ftable(
      svymean(~ interaction(flag, grp), imp),
      rownames = list(flag = c("no", "yes"), grp = letters[1:3])
    ),
    "ftable"
  )
  expect_output(print(found), "linearization, including the imputation")
  expect_output(print(svymean(~y, imp, variance = "naive")), "naive")
  expect_output(print(svycontrast(svymean(~y, imp, variance = "naive"), 2)), "naive")
  expect_output(print(svymean(~x, imp)), "no imputed value")
})

test_that("design effects and replicates are survey's when nothing imputed is involved", {
  for (estimator in list(svymean, svytotal)) {
    for (deff in list(TRUE, "replace")) {
      expect_equal(
        deff(estimator(~ x + z, imp, deff = deff)),
        deff(estimator(~ x + z, clustered(data), deff = deff))
      )
    }
  }
  fay <- as.svrepdesign(clustered(data), type = "Fay", fay.rho = 0.3, mse = FALSE)
  found <- svymean(~x, imp, variance = "BRR", fay.rho = 0.3, mse = FALSE, return.replicates = TRUE)
  expected <- svymean(~x, fay, return.replicates = TRUE)
  expect_same_result(found, expected)
  expect_equal(found$replicates, expected$replicates)
})

test_that("the share due to nonresponse is 0 without it, and grows with it", {
  skip_if_not_installed("generics")
  share <- function(missing) {
    generics::tidy(
      svymean(
        ~y,
        svyimpute_hotdeck(y ~ 1, unclustered(make_sample(2000, missing = missing)), seed = 1)
      ),
      conf.int = TRUE
    )
  }
  expect_named(
    share(0),
    c("term", "estimate", "std.error", "conf.low", "conf.high", "nonresponse_share")
  )
  expect_equal(share(0)$nonresponse_share, 0)
  # A random hot deck's variance is 1 / r + (1 - r) times the full sample's.
  expect_equal(share(0.4)$nonresponse_share, 1 - 1 / (1 / 0.6 + 0.4), tolerance = 0.15)
})

test_that("requests that cannot be met are errors", {
  expect_fails(svymean(data$x, imp), "argument", "formula")
  expect_fails(svymean(~y, imp, varience = "BRR"), "argument", "`varience`")
  expect_fails(svymean(~y, imp, variance = "robust"), "argument", "\"naive\"")
  expect_fails(svymean(~y, subset(imp, x > 99)), "empty_domain")
  expect_fails(svymean(~ log(y * (x > 0)), imp), "not_finite")
  expect_fails(svymean(~y, imp, return.replicates = TRUE), "argument", "replicates")
})

test_that("text has a factor's standard errors in a domain that lacks one of its values", {
  data <- make_sample()
  data$kind <- factor(ifelse(data$id %in% 200:215, "z", ifelse(data$flag, "u", "v")))
  data$text <- as.character(data$kind)
  imp <- svyimpute_hotdeck(kind + text ~ 1, clustered(data), seed = 1)
  domain <- subset(imp, id %in% setdiff(1:100, which(filled(imp, "text") == "z")))
  expect_ratio(se(quietly(svymean(~text, domain))), se(quietly(svymean(~kind, domain)))[1:2])
})

test_that("a design effect takes negative weights, as survey's does", {
  imp <- calibrate(each_method$pmm(clustered(), seed = 1), ~x, c(3000, 2500))
  expect_lt(min(weights(imp)), 0)
  ratio <- function(result) numbers(deff(result)) / se(result)^2
  expect_ratio(
    ratio(svymean(~y, imp, deff = TRUE)),
    ratio(svymean(~y, completed_design(imp), deff = TRUE))
  )
})

test_that("a result's replicates are not used where they hold only part of the variance", {
  design <- svydesign(~1, fpc = rep(400, 240), data = make_sample())
  imp <- svyimpute_regression(y ~ x, design)
  means <- svymean(~ y + x, imp, variance = "jackknife", return.replicates = TRUE)
  expect_fails(withReplicates(means, function(all) all[1]), "unsupported", "svycontrast()")

  imp <- svyimpute_regression(y ~ x, clustered())
  means <- svymean(~ y + x, imp, variance = "jackknife", return.replicates = TRUE)
  expect_ratio(se(withReplicates(means, function(all) all[1])), se(means)[1])
})

test_that("a domain with no stratum to average over has no standard error, as in survey", {
  withr::local_options(survey.lonely.psu = "average", survey.adjust.domain.lonely = TRUE)
  imp <- svyimpute_hotdeck(y ~ psu, clustered(), seed = 1)
  ours <- suppressWarnings(svytotal(~y, subset(imp, psu == 1)))
  theirs <- suppressWarnings(svytotal(~y, subset(completed_design(imp), psu == 1)))
  expect_equal(coef(ours), coef(theirs))
  expect_equal(is.na(se(ours)), is.na(se(theirs)))
})

test_that("a warning that several items earn names them all", {
  imp <- svyimpute_regression(y + y2 ~ x, clustered())
  expect_cautions(svyquantile(~ y + y2, imp, 0.5), "biased", "`y` was", "`y2` was")
})

test_that("tidy() takes the degrees of freedom by either name", {
  skip_if_not_installed("generics")
  imp <- each_method$pmm(clustered(), seed = 1)
  limits <- function(...) with(generics::tidy(..., conf.int = TRUE), c(conf.low, conf.high))
  mean <- svymean(~y, imp)
  fit <- svyglm(y ~ x, imp)
  expect_equal(limits(mean, ddf = 3), numbers(confint(mean, df = 3)))
  expect_equal(limits(fit, df = 3), numbers(confint(fit, ddf = 3)))
})

test_that("plain mistakes get classed errors, and idle arguments a warning", {
  design <- clustered()
  imp <- each_method$pmm(design, seed = 1)
  expect_fails(svyglm(y ~ x, imp, family = "binomal"), "argument", "`family`")
  expect_fails(svyby(~y, ~grp, imp, "svymaen"), "argument", "`FUN`")
  expect_fails(svymean(~ y^x, imp), "argument", "not a model formula")
  expect_fails(svyquantile(~y, imp, 0.5, df = "a"), "argument", "`df`")
  expect_fails(svyquantile(~y, imp, 0.5, qrule = "x"), "argument", "`qrule`")
  expect_fails(svychisq(~ grp + stratum, imp, statistic = "x"), "argument", "`statistic`")
  counts <- data.frame(grp = c("a", "b"), Freq = 1:2)
  capture.output(expect_fails(postStratify(imp, ~grp, counts), "weights", "absent"))
  expect_cautions(svyimpute_hotdeck(y ~ 1, design, classes = 3), "argument", "`classes`")
  expect_cautions(svyimpute_mr(y ~ x, design, link = "probit"), "argument", "`link`")
  expect_cautions(svyimpute_regression(y ~ x, design, center = FALSE), "argument", "`center`")
})
