data <- withr::with_seed(2, {
  transform(make_sample(), years = runif(240, 1, 9), time = rexp(240), noise = rnorm(240))
})
data$count <- withr::with_seed(3, rpois(240, data$years * exp(0.3 * data$x)))
data$noise[1:20] <- NA
imputed <- list(
  pmm = svyimpute_pmm(y ~ x + z + grp + count + years + time, clustered(data), seed = 1),
  chained = svyimpute_chained(
    y ~ x + z + grp + count + years + time,
    clustered(data),
    m = 4,
    seed = 1
  )
)

for_each(imputed, "a fit's methods ignore what its names hold now", function(imp, name) {
  current <- imp
  cutoff <- 0
  above <- function(values) values > cutoff
  wanted <- "a"
  chosen <- quasipoisson()
  fit <- quietly(svyglm(count ~ y + above(x) + z, current, grp != wanted, chosen))
  table <- svytable(~ I(y > 22) + grp, current)
  results <- function() {
    quietly(list(
      regTermTest(fit, ~z, method = "LRT")$p,
      vapply(anova(fit), `[[`, 0, "p"),
      psrsq(fit),
      vcov(update(fit, . ~ . - z)),
      coef(update(fit, subset = grp != "c")),
      coef(predict(fit, data.frame(y = 20, x = 0.5, z = 0))),
      summary(table)$statistic$p.value
    ))
  }
  before <- results()
  expect_equal(
    before[[5]],
    coef(quietly(svyglm(count ~ y + above(x) + z, imp, grp != "c", chosen)))
  )
  current <- update(imp, x = -x, grp = rev(grp))
  cutoff <- 1
  wanted <- "b"
  chosen <- gaussian()
  expect_equal(results(), before)
  rm(current, cutoff, wanted, chosen)
  expect_equal(results(), before)
})

test_that("the other models are made again on their own design too", {
  current <- imputed$pmm
  fits <- quietly(list(
    svycoxph(survival::Surv(time) ~ y + z, current),
    svyolr(grp ~ y + z, current)
  ))
  tests <- function() quietly(lapply(fits, function(fit) regTermTest(fit, ~z, method = "LRT")$p))
  before <- tests()
  current <- subset(current, x > 0)
  expect_equal(tests(), before)
  expect_equal(nrow(model.frame(fits[[1]])), 240)
})

test_that("update() changes what it is told to, and nothing else", {
  imp <- imputed$pmm
  cutoff <- 0
  above <- function(values) values > cutoff
  fit <- svyglm(y ~ above(x), imp, variance = "jackknife")
  cutoff <- 1
  again <- update(fit, . ~ above(x))
  expect_same_result(again, svyglm(y ~ above(x), imp, variance = "jackknife"))
  expect_equal(again$call$design, quote(imp))
  part <- subset(imp, z > 0)
  expect_equal(nobs(update(fit, design = part)), sum(data$z > 0))
  imp <- update(imp, square = x^2)
  expect_named(coef(quietly(update(fit, . ~ square))), c("(Intercept)", "square"))
  for (imp in list(update(imp, y = 10 * y), subset(imp, x > 0))) {
    expect_fails(update(fit, . ~ square), "argument", "`square`", "design = imp")
    expect_equal(nobs(quietly(update(fit, . ~ square, design = imp))), nrow(imp))
  }
})

test_that("a likelihood ratio test keeps the larger model's rows", {
  fit <- quietly(svyglm(y ~ x + noise, imputed$pmm))
  test <- quietly(regTermTest(fit, ~noise, method = "LRT"))
  expect_ratio(test$chisq / test$lambda, (coef(fit)[[3]] / se(fit)[3])^2, 1e-6)
  expect_equal(nobs(update(fit, . ~ x)), 240)
})

test_that("a saved table holds no unit's data, and is tested only on its own design", {
  current <- imputed$pmm
  table <- svytable(~ I(y > 22) + grp, current)
  bytes <- serialize(table, NULL)
  expect_lt(length(bytes), 2000)
  saved <- unserialize(bytes)
  expect_equal(summary(saved)$statistic$p.value, summary(table)$statistic$p.value)
  current <- subset(current, x > 0)
  expect_fails(summary(saved), "argument", "`current`", "svychisq()")
})

for_each(imputed, "predictions have the offset", function(imp, name) {
  new <- data.frame(y = c(20, 20, NA, 24), x = 0, years = c(1, 8, 2, 3))
  fits <- quietly(list(
    svyglm(count ~ y + offset(log(years)), imp, family = quasipoisson()),
    svyglm(count ~ 0 + offset(log(years)) + poly(y, 1, raw = TRUE), imp, family = quasipoisson())
  ))
  for (fit in fits) {
    x <- cbind(1, new$y)[-3, utils::tail(1:2, length(coef(fit))), drop = FALSE]
    link <- drop(x %*% coef(fit)) + log(new$years[-3])
    errors <- sqrt(rowSums((x %*% vcov(fit)) * x))
    expect_equal(numbers(coef(predict(fit, new))), link)
    found <- predict(fit, new, type = "response")
    expect_ratio(c(numbers(coef(found)), se(found)), c(exp(link), exp(link) * errors))
  }
  expect_fails(predict(fits[[1]], new["y"]), "argument", "years")

  argument <- svyglm(count ~ x, imp, offset = log(years), family = quasipoisson())
  expect_equal(numbers(coef(predict(argument, type = "response"))), numbers(fitted(argument)))
  expect_equal(numbers(coef(predict(argument, new))), coef(argument)[[1]] + log(new$years))

  cox <- quietly(svycoxph(survival::Surv(time) ~ y + offset(log(years)), imp))
  found <- predict(cox, new[-3, ], se.fit = TRUE)
  expect_equal(diff(numbers(found$fit)), diff(coef(cox) * new$y[-3] + log(new$years[-3])))
  expect_ratio(numbers(found$se.fit), se(cox) * abs(new$y[-3] - cox$means), 1e-6)

  survival <- quietly(svysurvreg(survival::Surv(time) ~ y + offset(log(years)), imp))
  link <- drop(cbind(1, new$y) %*% coef(survival)) + log(new$years)
  expect_equal(numbers(predict(survival, new, type = "lp")), link)
  found <- predict(survival, new[1:2, ], se.fit = TRUE)
  expect_equal(numbers(found$fit), exp(link[1:2]))
  expect_ratio(found$se.fit[[2]], 8 * found$se.fit[[1]])
})

test_that("emmeans sees the offset and the weights as it does in a glm()", {
  skip_if_not_installed("emmeans")
  mean_of <- function(fit, ...) summary(emmeans::emmeans(fit, ~1, ...))$emmean
  expect_equal(
    mean_of(
      svyglm(count ~ x + grp, imputed$pmm, offset = log(years), family = quasipoisson()),
      weights = "proportional"
    ),
    mean_of(
      glm(count ~ x + grp, quasipoisson(), data, w, offset = log(years)),
      weights = "proportional"
    )
  )
  expect_equal(
    mean_of(svyglm(count ~ x + grp + offset(log(years)), imputed$pmm, family = quasipoisson())),
    mean_of(glm(count ~ x + grp + offset(log(years)), quasipoisson(), data, w))
  )
})

for_each(imputed, "a profile interval inverts the test, in any units", function(imp, name) {
  for (scale in c(1e-6, 1, 1e6)) {
    fit <- quietly(svyglm(y ~ x, update(imp, y = y * scale)))
    expect_ratio(numbers(confint(fit, method = "likelihood")), numbers(confint(fit)), 1e-6)
  }
  fit <- quietly(svyglm(count ~ y + offset(log(years)), imp, family = quasipoisson()))
  for (limit in confint(fit, "y", 0.9, method = "likelihood")) {
    shifted <- quietly(svyglm(
      count ~ y + offset(log(years) + shift),
      update(imp, shift = limit * y),
      family = quasipoisson()
    ))
    test <- quietly(regTermTest(shifted, ~y, method = "LRT"))
    expect_ratio(sqrt(test$chisq / test$lambda), qt(0.95, fit$df.residual), 0.02)
  }
})

for_each(imputed, "anova() compares the spaces that two models span", function(imp, name) {
  fit <- function(formula, on = imp) quietly(svyglm(formula, on, family = quasipoisson()))
  for (method in c("Wald", "LRT")) {
    written <- quietly(regTermTest(
      fit(count ~ y + I(y^2) + I(y^3)),
      ~ I(y^2) + I(y^3),
      method = method
    ))
    expect_ratio(
      anova(fit(count ~ y), fit(count ~ poly(y, 3)), method = method)$p,
      numbers(written$p),
      1e-4
    )
    added <- quietly(regTermTest(fit(count ~ x * z + y), ~y, method = method))
    expect_ratio(
      anova(fit(count ~ z * x + I(y * 1e6)), fit(count ~ x * z), method = method)$p,
      numbers(added$p),
      1e-4
    )
  }
  # An offset, or no intercept, is a hypothesis too.
  free <- fit(count ~ y + log(years))
  wald <- function(smaller) anova(fit(smaller), free, method = "Wald")$Ftest
  expect_ratio(wald(count ~ y + offset(log(years))), ((coef(free)[[3]] - 1) / se(free)[3])^2, 1e-6)
  expect_ratio(wald(count ~ 0 + y + log(years)), (coef(free)[[1]] / se(free)[1])^2, 1e-6)
  fixed <- fit(count ~ y + offset(log(years)))
  expect_ratio(anova(fixed, free)$chisq, deviance(fixed) - deviance(free), 1e-4)
  expect_fails(anova(fit(years ~ y), free), "argument", "different outcomes")
  expect_fails(anova(fit(count ~ y, subset(imp, x > 0)), free), "argument", "different rows")
  expect_fails(anova(fit(count ~ y, update(imp, y = y^2)), free), "argument", "other values")
  larger <- fit(count ~ poly(y, 2))
  expect_fails(anova(fit(count ~ x), larger), "argument", "neither is nested")
  expect_fails(anova(fit(years ~ y), larger), "argument", "different outcomes")
  expect_fails(anova(fit(count ~ y, subset(imp, x > 0)), larger), "argument", "different rows")
  expect_fails(drop1(larger, test = "Chisq"), "unsupported", "regTermTest()")
})

test_that("a model leaves out a level that its domain lacks", {
  for (imp in imputed) {
    part <- subset(imp, grp != "a")
    dropped <- update(part, grp = factor(grp, c("b", "c")))
    for (call in alist(
      svycoxph(survival::Surv(time) ~ y + grp, on),
      svycoxph(survival::Surv(time) ~ x + grp, on),
      svysurvreg(survival::Surv(time) ~ y + grp, on)
    )) {
      expect_same_result(
        quietly(eval(call, list(on = part))),
        quietly(eval(call, list(on = dropped)))
      )
    }
  }
})

test_that("a quantile's interval is at the level that is asked for", {
  for (variable in c(~y, ~x)) {
    at <- function(alpha) svyquantile(variable, imputed$pmm, c(0.25, 0.5), alpha = alpha)
    expect_equal(confint(at(0.05), level = 0.5), confint(at(0.5)))
    skip_if_not_installed("generics")
    table <- generics::tidy(at(0.05), conf.int = TRUE, conf.level = 0.5)
    expect_equal(cbind(table$conf.low, table$conf.high), unname(confint(at(0.5))))
    saved <- unserialize(serialize(at(0.05), NULL))
    expect_equal(confint(saved, level = 0.95), confint(at(0.05)))
    expect_fails(confint(saved, level = 0.5), "argument", "alpha = 0.5")
  }
})
