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
  expect_ratio(
    anova(svyglm(y ~ I(2 * x), imp), fit)$p,
    numbers(regTermTest(fit, ~grp, method = "LRT")$p),
    1e-6
  )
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

test_that("predictions keep the bases that were fitted", {
  new <- data.frame(x = c(0, 0.5, 2), grp = "b")
  for (impute in each_method[c("chained", "pmm")]) {
    imp <- impute(clustered(), seed = 1)
    expected <- predict(quietly(svyglm(y ~ x * grp + I(x^2), imp)), new)
    for (model in c(y ~ poly(x, 1) * grp + scale(x^2), y ~ scale(x) * grp + I(x^2))) {
      found <- predict(quietly(svyglm(model, imp)), new)
      expect_ratio(c(coef(found), se(found)), c(coef(expected), se(expected)), 1e-6)
    }
  }
})

test_that("a fit on draws has the dispersion and the profile interval of its units", {
  imp <- svyimpute_chained(y + flag ~ x, unclustered(make_sample(600)), seed = 1)
  of_file <- function(draw) summary(svyglm(y ~ x, completed_design(imp, draw)))$dispersion[1]
  fit <- svyglm(y ~ x, imp)
  expect_ratio(summary(fit)$dispersion[1], mean(vapply(1:20, of_file, 0)), 0.01)
  expect_equal(fit$df.null, 599)
  skip_if_not_installed("MASS")
  stretch <- function(design) {
    width <- function(method) diff(c(confint(svyciprop(~flag, design, method = method))))
    suppressMessages(width("likelihood") / width("logit"))
  }
  expect_ratio(stretch(imp), stretch(completed_design(imp)), 0.03)
})

test_that("a fit on draws has the design effect of its units", {
  skip_if_not("deff" %in% names(formals(getS3method("svyglm", "survey.design"))))
  imp <- svyimpute_chained(y + flag ~ x, clustered(make_sample(600)), seed = 1)
  for (rescale in c(TRUE, FALSE)) {
    under_srs <- function(design) {
      fit <- svyglm(y ~ x + flag, design, deff = TRUE, rescale = rescale)
      diag(vcov(fit) / attr(fit, "deff"))
    }
    files <- vapply(1:20, function(draw) under_srs(completed_design(imp, draw)), numeric(3))
    expect_ratio(under_srs(imp), rowMeans(files), 0.01)
  }
})
