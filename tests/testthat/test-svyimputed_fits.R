data <- make_sample()
data$z[1:9] <- NA

# Those that do not depend on the variance come first.
from_estimates <- alist(
  residuals(fit),
  residuals(fit, "pearson"),
  residuals(fit, "working"),
  fitted(fit),
  coef(predict(fit)),
  coef(predict(fit, data.frame(x = 1, z = 0, grp = "b"), type = "response")),
  nobs(fit),
  deviance(fit),
  hatvalues(fit),
  cooks.distance(fit),
  weights(fit),
  model.matrix(fit),
  psrsq(fit),
  coef(summary(fit)$dispersion),
  coef(update(fit, . ~ . - x)),
  df.residual(fit)
)
from_variance <- alist(
  vcov(fit),
  confint(fit),
  coef(summary(fit)),
  SE(predict(fit)),
  SE(svycontrast(fit, c(x = 1, z = -1))),
  regTermTest(fit, ~grp)$p,
  regTermTest(fit, ~z, method = "LRT")$p,
  AIC(fit),
  BIC(fit, maximal = fit)
)

for_each(
  each_design(data)[c("clustered", "calibrated", "fay")],
  "a fit's methods give survey's results",
  function(design, name) {
    imp <- svyimpute_pmm(flag ~ x + grp, design, seed = 1)
    on <- function(design, ...) {
      fit <- suppressWarnings(do.call(
        svyglm,
        list(flag ~ x + z + grp, design = design, family = quasibinomial(), ...)
      ))
      function(call) tryCatch(numbers(suppressWarnings(eval(call))), error = conditionMessage)
    }
    expected <- on(completed_design(imp))
    for (call in c(from_estimates, from_variance)) {
      expect_equal(on(imp, variance = "naive")(call), expected(call), label = deparse(call)[1])
    }
    # On replicates survey scales Pearson's residuals by the weights, and cannot predict one level.
    for (call in from_estimates[if (name == "fay") -c(2, 6, 10, 14) else TRUE]) {
      expect_equal(on(imp)(call), expected(call), tolerance = 1e-6, label = deparse(call)[1])
    }
  }
)

imp <- svyimpute_pmm(y + flag ~ x + grp, clustered(data), seed = 1)

test_that("tests, predictions and tables use the variance that includes the imputation", {
  fit <- svyglm(y ~ x + grp, imp)
  wald <- (coef(fit)[["x"]] / SE(fit)[["x"]])^2
  ratio <- regTermTest(fit, ~x, method = "LRT")
  expect_ratio(ratio$chisq / ratio$lambda, wald, 1e-6)
  expect_ratio(numbers(anova(svyglm(y ~ grp, imp), fit, method = "Wald")$Ftest), wald)
  expect_fails(anova(svyglm(y ~ I(2 * x), imp), fit), "unsupported", "plus some terms")
  withr::local_pdf(NULL)
  expect_no_error(plot(fit, which = 1:3))

  # The route that the refusal of svypredmeans() names.
  expect_fails(svypredmeans(svyglm(y ~ x, imp), ~grp), "unsupported", "svypredmeans()", "predict(")
  margin <- svycontrast(
    predict(fit, transform(data, grp = "b"), type = "response", vcov = TRUE),
    data$w / sum(data$w)
  )
  expect_ratio(se(margin), se(svycontrast(fit, c(1, weighted.mean(data$x, data$w), 1, 0))))

  skip_if_not_installed("generics")
  odds <- svyglm(flag ~ x, imp, family = quasibinomial())
  table <- generics::tidy(odds, conf.int = TRUE, exponentiate = TRUE)
  expect_equal(
    numbers(as.matrix(table[c("estimate", "conf.low", "conf.high")])),
    numbers(exp(cbind(coef(odds), confint(odds))))
  )
  expect_fails(generics::tidy(odds, exponent = 2, scale = 3), "argument", "`scale`")
})

test_that("predictions have no dispersion, and fractions no residuals", {
  predicted <- svyglm(y ~ x, svyimpute_regression(y ~ x + grp, clustered(data)))
  expect_output(print(summary(predicted)), "taken to be NA")
  for (call in alist(
    summary(predicted)$dispersion,
    AIC(predicted),
    sigma(predicted),
    update(predicted, deff = TRUE)
  )) {
    expect_fails(eval(call), "refused", "lack the item's spread")
  }
  stacked <- svyglm(
    log(y) ~ poly(x, 2),
    svyimpute_mr(y ~ x + grp, clustered(data), type = "fractional")
  )
  expect_equal(nobs(stacked), 240)
  expect_equal(
    numbers(coef(predict(stacked, data))),
    numbers(cbind(1, poly(data$x, 2)) %*% coef(stacked))
  )
  for (call in alist(residuals(stacked), fitted(stacked), predict(stacked), AIC(stacked))) {
    expect_fails(eval(call), "unsupported", "each fraction")
  }
})
