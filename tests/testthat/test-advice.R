# Each message that says what to type while analysing, and the job done as it says.

data <- transform(make_sample(), time = total, count = 60, text = as.character(level), one = 1)
design <- clustered(data)
finite <- svydesign(~1, strata = ~stratum, fpc = ~count, data = data)
pmm <- svyimpute_pmm(y ~ x + grp + time, design, seed = 1)
chained <- svyimpute_chained(y + flag ~ x + grp + time, design, m = 4, seed = 1)
predicted <- svyimpute_regression(y ~ x + grp, design)
completed <- svyimpute_mc(y + y2 ~ x + grp, design, seed = 1)
in_finite <- svyimpute_pmm(y ~ x + grp, finite, seed = 1)
replicated <- svyimpute_pmm(y ~ x + grp, as.svrepdesign(design), seed = 1)
lonely <- clustered(transform(data, psu = pmax(psu, 2)))
imputed_on <- function(design, ...) svyimpute_pmm(y ~ x + grp, design, seed = 1, ...)
totals <- c(3000, 100)
surv <- survival::Surv

# `job` stops or warns, and `says` how to go on. Each of the other calls does so, and gives a
# result.
expect_advice <- function(job, says, ...) {
  env <- parent.frame()
  job <- substitute(job)
  condition <- tryCatch(eval(job, env), svyimpute_error = identity, svyimpute_warning = identity)
  expect_s3_class(condition, "condition")
  expect_match(conditionMessage(condition), says, fixed = TRUE)
  for (mended in as.list(substitute(list(...)))[-1]) {
    result <- withCallingHandlers(suppressMessages(eval(mended, env)), warning = function(again) {
      expect_false(identical(conditionMessage(again), conditionMessage(condition)))
      invokeRestart("muffleWarning")
    })
    expect_false(is.null(result), label = deparse(mended)[1])
  }
}

test_that("another variance serves where one is refused", {
  expect_advice(svymean(~y, pmm, variance = "berger"), 'variance = "auto"', svymean(~y, pmm))
  expect_advice(svymean(~y, pmm, variance = "plugin"), 'variance = "auto"', svymean(~y, pmm))
  expect_advice(
    svymean(~y, completed, variance = "plugin"),
    'variance = "auto"',
    svymean(~y, completed)
  )
  expect_advice(
    svymean(~y, replicated, variance = "BRR"),
    'variance = "auto"',
    svymean(~y, replicated)
  )
  small <- imputed_on(unclustered(transform(data, w = w / 10)))
  expect_advice(svymean(~y, small, variance = "berger"), 'variance = "auto"', svymean(~y, small))
  trimmed <- trimWeights(in_finite, upper = 1.6)
  expect_advice(
    svymean(~y, trimmed, variance = "berger"),
    'variance = "auto"',
    svymean(~y, trimmed)
  )
  expect_advice(
    svymean(~y, imputed_on(unclustered(data)), variance = "BRR"),
    'variance = "jackknife" or "bootstrap"',
    svymean(~y, imputed_on(unclustered(data)), variance = "jackknife"),
    svymean(~y, imputed_on(unclustered(data)), variance = "bootstrap", replicates = 10)
  )
  part <- subset(completed, x > 0)
  expect_advice(
    svymean(~y, part, variance = "linearization"),
    '"auto", "BRR", "jackknife" or "bootstrap"',
    svymean(~y, part),
    svymean(~y, part, variance = "jackknife")
  )
  expect_advice(
    svycoxph(surv(time) ~ y, pmm, variance = "linearization"),
    '"auto", "BRR"',
    svycoxph(surv(time) ~ y, pmm, variance = "BRR")
  )
  expect_advice(
    svymean(~y, pmm, return.replicates = TRUE),
    'variance = "BRR"',
    svymean(~y, pmm, return.replicates = TRUE, variance = "BRR")
  )
  expect_advice(
    svymean(~y, pmm, fay.rho = 0.3),
    '"BRR"',
    svymean(~y, pmm, fay.rho = 0.3, variance = "BRR")
  )
  expect_advice(
    svymean(~y, subset(pmm, psu == 1), variance = "jackknife"),
    "Fay's BRR",
    svymean(~y, subset(pmm, psu == 1), variance = "BRR")
  )
  expect_advice(
    svyglm(cbind(psu, stratum) ~ x, replicated, family = quasibinomial()),
    'variance = "linearization"',
    svyglm(
      cbind(psu, stratum) ~ x,
      replicated,
      family = quasibinomial(),
      variance = "linearization"
    )
  )
  stages <- imputed_on(svydesign(
    ~ psu + id,
    strata = ~stratum,
    fpc = ~ I(3 * one) + count,
    data = data
  ))
  expect_advice(
    svymean(~y, stages, variance = "jackknife"),
    'variance = "linearization"',
    svymean(~y, stages, variance = "linearization")
  )
})

test_that("a design that is made as the message says serves", {
  expect_advice(
    svymean(~y, imputed_on(lonely), variance = "jackknife"),
    'options(survey.lonely.psu = "certainty")',
    withr::with_options(
      list(survey.lonely.psu = "certainty"),
      svymean(~y, imputed_on(lonely), variance = "jackknife")
    ),
    withr::with_options(
      list(survey.lonely.psu = "adjust"),
      svymean(~y, imputed_on(lonely), variance = "bootstrap")
    )
  )
  expect_advice(
    svymean(~y, imputed_on(calibrate(design, ~x, totals)), variance = "jackknife"),
    "as.svrepdesign() before calibrate()",
    svymean(~y, imputed_on(calibrate(as.svrepdesign(design), ~x, totals)), variance = "jackknife")
  )
  expect_advice(
    svymean(~y, imputed_on(subset(finite, x > 0)), variance = "berger"),
    "Impute with `eligible`",
    svymean(~y, subset(imputed_on(finite, eligible = ~ x > 0), x > 0), variance = "berger")
  )
  undeclared <- svydesign(~1, strata = ~stratum, weights = weights(finite), data = data)
  expect_advice(
    svymean(~y, imputed_on(undeclared), variance = "berger"),
    "Declare `fpc`",
    svymean(~y, in_finite, variance = "berger")
  )
  expect_advice(
    calibrate(pmm, ~y, c(3000, 66000)),
    "as.svrepdesign(imp), with compress = FALSE",
    calibrate(as.svrepdesign(chained), ~y, c(3000, 66000), compress = FALSE)
  )
  negative <- calibrate(replicated, ~x, c(3000, 2500))
  bounded <- calibrate(replicated, ~x, c(3000, 2500), bounds = c(0.01, 10))
  expect_advice(svyglm(y ~ x, negative), "`bounds`", svyglm(y ~ x, bounded))
  expect_advice(
    svyapply(~y, negative, svymean, x = ~y),
    "`bounds`",
    svyapply(~y, bounded, function(d) svymean(~y, d))
  )
  named <- update(chained, .unit = id)
  expect_advice(
    as.svrepdesign(named),
    "update(imp, old.unit = .unit, .unit = NULL)",
    as.svrepdesign(update(named, old.unit = .unit, .unit = NULL))
  )
})

test_that("another imputation serves where a statistic is refused", {
  again <- function(impute, ...) impute(y ~ x + grp, design, seed = 1, ...)
  expect_advice(
    svyvar(~y, predicted),
    "svyimpute_pmm(), svyimpute_balanced() or svyimpute_hotdeck()",
    svyvar(~y, again(svyimpute_pmm)),
    svyvar(~y, again(svyimpute_balanced)),
    svyvar(~y, svyimpute_hotdeck(y ~ grp, design, seed = 1)),
    svyvar(~y, predicted, variance = "naive")
  )
  expect_advice(
    svyglm(y ~ I(y2 > 11), svyimpute_pmm(y2 ~ x, update(design, y = z), seed = 1)),
    "Impute it again with `y` in its model",
    svyglm(y ~ I(y2 > 11), svyimpute_pmm(y2 ~ x + y, update(design, y = z), seed = 1))
  )
  expect_advice(
    svyglm(y2 ~ z, svyimpute_pmm(y2 ~ x, design, seed = 1)),
    "Put the variable in the imputation's model",
    svyglm(y2 ~ z, svyimpute_pmm(y2 ~ x + z, design, seed = 1))
  )
  expect_advice(
    as.svrepdesign(pmm),
    "use svyapply(). To release a file, impute with svyimpute_chained() or svyimpute_fractional()",
    svyapply(~y, pmm, function(design) svymean(~y, design)),
    as.svrepdesign(again(svyimpute_chained)),
    as.svrepdesign(again(svyimpute_fractional, bins = 2))
  )
  rules <- list(~ y2 >= -99)
  expect_advice(
    svytotal(~y2, quietly(svyimpute_nn(y2 ~ y, pmm, rules = rules, seed = 1))),
    "With `rules` or `household`",
    svytotal(~y2, svyimpute_chained(y + y2 ~ x, design, rules = rules, seed = 1))
  )
  expect_advice(
    svytotal(~y2, quietly(svyimpute_hotdeck(y2 ~ I(y > 22), predicted, seed = 1))),
    "Impute the earlier item with a donor method such as svyimpute_pmm()",
    svytotal(~y2, svyimpute_hotdeck(y2 ~ I(y > 22), pmm, seed = 1))
  )
  stacked <- svyglm(y ~ x, chained)
  expect_advice(
    residuals(stacked),
    "completed_design(imp)",
    residuals(svyglm(y ~ x, completed_design(chained))),
    residuals(svyglm(y ~ x, pmm))
  )
})

test_that("another call serves where one is refused", {
  for (imp in list(pmm, chained)) {
    expect_advice(
      svyglm(y ~ 1, imp, offset = x),
      "offset() in the formula",
      svyglm(y ~ offset(x), imp)
    )
    expect_advice(
      svyquantile(~y, imp, 0.5, interval.type = "score"),
      '"beta"',
      svyquantile(~y, imp, 0.5, interval.type = "beta")
    )
    expect_advice(
      svyratio(~y, ~total, imp, separate = TRUE),
      "svyby(y, ~stratum, imp, svyratio, denominator = x, covmat = TRUE)",
      svyby(~y, ~stratum, imp, svyratio, denominator = ~total, covmat = TRUE)
    )
    expect_advice(
      svylogrank(surv(time) ~ I(y > 22), imp, method = "score"),
      "Fit svycoxph(), and use regTermTest()",
      regTermTest(svycoxph(surv(time) ~ I(y > 22), imp), ~ I(y > 22))
    )
    expect_advice(
      svycoxph(surv(time) ~ survival::pspline(y), imp),
      "splines::ns()",
      svycoxph(surv(time) ~ splines::ns(y, 2), imp)
    )
    cox <- quietly(svycoxph(surv(time) ~ y + grp, imp))
    expect_advice(survival::survfit(cox), "svykm()", svykm(surv(time) ~ I(y > 22), imp))
    expect_advice(
      predict(cox, data, type = "curve"),
      "svykm()",
      svykm(surv(time) ~ grp, imp, se = TRUE)
    )
    expect_advice(
      svyapply(~y, imp, function(design) 1),
      "withReplicates()",
      svyapply(~y, imp, withReplicates, quote(sum(.weights * y)))
    )
    expect_advice(
      svyapply(~ log(new), imp, svymean),
      "update() first",
      svyapply(~new, update(imp, new = y), function(design) svymean(~ log(new), design))
    )
    expect_advice(
      svykappa(~ I(y > 22) + I(x > 0), imp),
      "update() first",
      svykappa(~ a + b, update(imp, a = y > 22, b = x > 0))
    )
    expect_advice(
      svymean(~ I(y - mean(y)), imp),
      "write them in as constants",
      svymean(~ I(y - 22), imp)
    )
    expect_advice(
      subset(imp, y > 22)[1:9, ],
      "subset() with a condition",
      subset(imp, y > 22 & id < 20)
    )
    expect_advice(
      imp$variables,
      "as.data.frame()",
      as.data.frame(imp),
      update(imp, a = 1),
      completed_design(imp)
    )
    expect_advice(
      svymean(~y, subset(imp, x > 0), influence = TRUE),
      "svyby(covmat = TRUE)",
      svyby(~y, ~ I(x > 0), imp, svymean, covmat = TRUE)
    )
  }
  expect_advice(svymean(data$z, pmm), "update() first", svymean(~new, update(pmm, new = data$z)))
  expect_advice(
    svyquantile(~p1, pmm, 0.5),
    "na.rm = TRUE",
    svyquantile(~p1, pmm, 0.5, na.rm = TRUE)
  )
  expect_advice(svyvar(~grp, pmm), 'I(x == "a")', svyvar(~ I(grp == "a"), pmm))
  expect_advice(
    svymean(~ log(y * (psu > 1)), pmm),
    "subset()",
    svymean(~ log(y * (psu > 1)), subset(pmm, psu > 1))
  )
  expect_advice(
    svyby(~y, ~grp, in_finite, svymean, return.replicates = TRUE, variance = "jackknife"),
    "covmat = TRUE",
    svyby(~y, ~grp, in_finite, svymean, covmat = TRUE, variance = "jackknife")
  )
  means <- svymean(~ y + x, in_finite, return.replicates = TRUE, variance = "jackknife")
  expect_advice(
    withReplicates(means, quote(.replicates[1])),
    "svycontrast() on this result, or withReplicates() on the imputed design",
    svycontrast(means, quote(y / x)),
    withReplicates(in_finite, quote(sum(.weights * y)))
  )
  in_census <- svyimpute_regression(y ~ x, census(data))
  expect_advice(
    withReplicates(in_census, quote(sum(.weights * y))),
    "svycontrast()",
    svycontrast(svytotal(~y, in_census), quote(log(y)))
  )
  tiny <- update(pmm, small = exp(y / 10) * 1e12)
  expect_advice(
    svyglm(small ~ x, tiny, family = inverse.gaussian("log")),
    "glm.control(epsilon = 1e-25)",
    svyglm(
      small ~ x,
      tiny,
      family = inverse.gaussian("log"),
      control = glm.control(epsilon = 1e-25)
    ),
    svyglm(I(small / 1e12) ~ x, tiny, family = inverse.gaussian("log"))
  )
})

test_that("a refusal offers the naive variance only where that gives a figure", {
  for (job in alist(
    svyvar(~y, predicted, variance = variance),
    svyglm(z ~ y, pmm, variance = variance),
    svyglm(y ~ x, chained, offset = z, variance = variance),
    svyquantile(~y, chained, 0.5, interval.type = "score", variance = variance),
    svyratio(~y, ~total, chained, separate = TRUE, variance = variance),
    svyapply(~y, predicted, function(design) svyvar(~y, design), variance = variance),
    withReplicates(predicted, quote(sum(.weights * y^4)), variance = variance),
    AIC(svyglm(y ~ x, predicted, variance = variance))
  )) {
    run <- function(variance) tryCatch(suppressWarnings(eval(job)), svyimpute_error = identity)
    is_offered <- grepl('variance = "naive"', conditionMessage(run("auto")), fixed = TRUE)
    expect_equal(is_offered, !inherits(run("naive"), "error"), label = deparse(job)[1])
  }
})
