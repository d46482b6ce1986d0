data <- make_sample()
imp <- svyimpute_pmm(y + flag ~ x + grp, clustered(data), seed = 1)

test_that("a saturated regression has the variance of the means that it contrasts", {
  means <- svyby(~y, ~grp, imp, svymean, covmat = TRUE)
  expect_equal(se(svyglm(y ~ grp, imp))[2], se(svycontrast(means, c(-1, 1, 0))))
  share <- svymean(~flag, imp)
  expect_equal(
    se(svyglm(flag ~ 1, imp, family = quasibinomial())),
    se(share)[2] / prod(coef(share)),
    tolerance = 1e-4
  )
})

test_that("the fit is survey's in all but its variance", {
  file <- completed_design(imp)
  for (formula in list(
    y ~ splines::ns(x, 2) * grp,
    log(y) ~ poly(x, 2) + offset(z / 50),
    y ~ x + I(2 * x) + ordered(grp)
  )) {
    found <- quietly(svyglm(formula, imp, subset = z > -1))
    expected <- svyglm(formula, file, subset = z > -1)
    expect_equal(coef(found), coef(expected))
    expect_equal(found$df.residual, expected$df.residual)
    expect_ratio(
      se(quietly(svyglm(formula, imp, subset = z > -1, variance = "BRR", fay.rho = 0.999))),
      se(found),
      0.001
    )
  }
  found <- svyglm(y ~ x + grp, imp)
  expect_equal(summary(found)$coefficients[, 2], SE(found))
  expect_equal(
    summary(found)$dispersion,
    summary(svyglm(y ~ x + grp, file))$dispersion,
    ignore_attr = TRUE
  )
  expect_equal(numbers(regTermTest(found, ~x)$Ftest), (coef(found)[["x"]] / SE(found)[["x"]])^2)
  expect_equal(numbers(SE(predict(found, data.frame(x = 0, grp = "a")))), se(found)[1])
  expect_output(print(summary(found)), "Share due to nonresponse")
})

test_that("logistic replicates equal refits of both the imputation and the regression", {
  replicates <- as.svrepdesign(
    clustered(transform(data, yes = as.numeric(flag))),
    type = "Fay",
    fay.rho = 0.5
  )
  impute <- function(design) svyimpute_mr(yes ~ x + grp, design, ~x, family = binomial())
  fit <- function(design) svyglm(yes ~ x, design, family = quasibinomial(), epsilon = 1e-12)
  expect_same_result(
    fit(impute(replicates)),
    refitted_result(replicates, function(design) coef(fit(completed_design(impute(design))))),
    1e-6
  )
})

test_that("t tests and intervals for proportions go through the honest estimators", {
  test <- svyttest(y ~ I(grp == "a"), imp, variance = "jackknife")
  fit <- svyglm(y ~ I(grp == "a"), imp, variance = "jackknife")
  expect_equal(unname(test$statistic), unname(coef(fit) / se(fit))[2])
  expect_match(test$method, "jackknife")
  expect_equal(
    numbers(svyttest(y ~ 0, imp)$statistic),
    numbers(coef(svymean(~y, imp))) / se(svymean(~y, imp))
  )
  expect_equal(
    svyttest(x ~ I(grp == "a"), imp)$p.value,
    svyttest(x ~ I(grp == "a"), clustered(data))$p.value
  )

  share <- svymean(~ as.numeric(flag), imp)
  expect_equal(
    numbers(confint(svyciprop(~flag, imp, method = "mean"))),
    numbers(confint(share, df = degf(imp)))
  )
  logit <- svyglm(flag ~ 1, imp, family = quasibinomial())
  expect_equal(
    numbers(confint(svyciprop(~flag, imp))),
    numbers(plogis(confint(logit, ddf = degf(imp))))
  )
})

test_that("replicate standard errors do not depend on where glm() stopped", {
  fit <- function(unit, ...) {
    svyglm(scaled ~ x, update(imp, scaled = y / unit), family = gaussian("log"), ...)
  }
  over_linearized <- function(unit) se(fit(unit, variance = "BRR")) / se(fit(unit))
  expect_cautions(fit(1e9), "convergence", "units near 1")
  expect_ratio(quietly(over_linearized(1e9)), over_linearized(1), 0.02)
  expect_ratio(se(fit(1e9, control = glm.control(epsilon = 1e-25))), se(fit(1)), 1e-4)
})

test_that("a replicate without a solution is warned of", {
  rare <- transform(data, event = replace(flag & psu > 4, 1:2 * 12 - 11, TRUE), early = psu <= 4)
  rare$event[rare$early & is.na(rare$event)] <- FALSE
  rare <- svyimpute_hotdeck(event ~ early, clustered(rare), seed = 1)
  expect_cautions(
    svyglm(event ~ early, rare, family = quasibinomial(), variance = "jackknife"),
    "convergence",
    "Fay's BRR"
  )
})

test_that("survey's replicates of a two-column outcome are warned of, and the mend is right", {
  counts <- transform(data, trials = id, events = round(id * plogis(x + z / 2)))
  design <- clustered(counts)
  imp <- svyimpute_pmm(y ~ x, as.svrepdesign(design, type = "Fay", fay.rho = 0.5), seed = 1)
  fit <- function(...) svyglm(cbind(events, trials - events) ~ x, ..., family = quasibinomial())
  expect_cautions(fit(imp), "trials", "linearization")
  expect_ratio(se(fit(imp, variance = "linearization")), se(fit(design)), 1e-4)
})
