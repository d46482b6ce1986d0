data <- transform(make_sample(60), v = exp(z / 2))
lacking <- is.na(data$y)

test_that("mean, ratio and regression imputation are their formulas", {
  design <- unclustered(data)
  expect_equal(
    filled(svyimpute_regression(y ~ x + grp, design))[lacking],
    unname(predict(lm(y ~ x + grp, data, weights = w), data)[lacking])
  )
  means <- sapply(split(data, data$grp), function(class) {
    weighted.mean(class$y, class$w, na.rm = TRUE)
  })
  expect_equal(
    filled(svyimpute_regression(y ~ 1, design, by = ~grp))[lacking],
    unname(means[data$grp])[lacking]
  )
  ratio <- with(data[!lacking, ], sum(w * y) / sum(w * v))
  expect_equal(
    filled(svyimpute_regression(y ~ 0 + v, design, model_variance = ~v))[lacking],
    ratio * data$v[lacking]
  )
  unweighted <- svyimpute_regression(y ~ splines::ns(x, 3), design, imputation_weights = ~1)
  expect_equal(
    filled(unweighted)[lacking],
    unname(
      lm.fit(cbind(1, splines::ns(data$x, 3))[!lacking, ], data$y[!lacking])$coefficients %*%
        t(cbind(1, splines::ns(data$x, 3)))
    )[lacking]
  )
})

test_that("doubly robust weights give the AIPW total", {
  p <- glm.fit(
    cbind(1, data$z),
    !lacking,
    data$w,
    family = quasibinomial(),
    control = list(epsilon = 1e-13)
  )$fitted.values
  m <- predict(lm(y ~ x, data, weights = w * (1 / p - 1)), data)
  expected <- sum(data$w * (m + ifelse(lacking, 0, (data$y - m) / p)))
  expect_equal(
    numbers(coef(svytotal(~y, svyimpute_regression(y ~ x, unclustered(data), response = ~z)))),
    expected
  )
})

test_that("`regularize` floors the eigenvalues, and says so", {
  x <- cbind(1, data$x, data$z / 10)
  parts <- eigen(crossprod(x[!lacking, ], (data$w * x)[!lacking, ]) / sum(data$w))
  b <- parts$vectors %*%
    (crossprod(parts$vectors, crossprod(x[!lacking, ], (data$w * data$y)[!lacking])) /
      pmax(parts$values, 0.1)) /
    sum(data$w)
  imp <- expect_cautions(
    svyimpute_regression(y ~ x + I(z / 10), unclustered(data), regularize = 0.1),
    "floored"
  )
  expect_equal(filled(imp)[lacking], drop(x %*% b)[lacking])
})

smooth_cases <- list(
  classes = function(design) {
    svyimpute_regression(y ~ x, design, by = ~ I(z > 0), model_variance = ~v)
  },
  doubly_robust = function(design) svyimpute_regression(y ~ x, design, response = ~z),
  chain = function(design) {
    svyimpute_regression(
      y ~ log(y2) + x:y2,
      svyimpute_regression(y2 ~ x + z, design),
      model_variance = ~y2
    )
  },
  chain_to_mr = function(design) {
    svyimpute_mr(y ~ y2, svyimpute_regression(y2 ~ z, design), response = ~y2)
  }
)

for_each(smooth_cases, "linearization is the derivative in the weights", function(impute, name) {
  domain_mean <- function(design) quietly(svymean(~y, subset(impute(design), x > -0.5)))
  point <- function(design) {
    with(as.data.frame(quietly(impute(design))), weighted.mean(y, w * (x > -0.5)))
  }
  expect_equal(
    se(domain_mean(unclustered(data))),
    finite_difference_se(point, data),
    tolerance = 1e-5
  )
})

for_each(smooth_cases, "replicates refit every model", function(impute, name) {
  replicates <- as.svrepdesign(
    clustered(make_sample() |> transform(v = exp(z / 2))),
    type = "JKn",
    mse = TRUE
  )
  imp <- quietly(impute(replicates))
  afresh <- function(estimator) {
    refitted_result(replicates, function(design) {
      coef(estimator(completed_design(quietly(impute(design)))))
    })
  }
  for (estimator in list(function(d) svytotal(~y, subset(d, x > 0)), function(d) {
    svyglm(y ~ x + z, d)
  })) {
    expect_same_result(quietly(estimator(imp)), afresh(estimator), 1e-7)
  }
})

test_that("a census keeps the nonresponse variance of mean imputation", {
  imp <- svyimpute_regression(y ~ 1, census(data))
  observed <- data$y[!lacking]
  expected <- (sum(lacking) / length(observed))^2 *
    sum((observed - mean(observed))^2) +
    sum(lacking) * var(observed)
  for (variance in c("linearization", "jackknife", "berger", "bootstrap")) {
    expect_equal(se(svytotal(~y, imp, variance = variance))^2, expected)
  }
  expect_equal(summary(svytotal(~y, imp))$nonresponse_share, 1)
})

test_that("a random residual is a donor's own, scaled by the model variance", {
  fit <- lm(y ~ x, data, weights = w / v)
  residuals <- unname((data$y - predict(fit, data)) / sqrt(data$v))
  for (center in c(TRUE, FALSE)) {
    cells <- imputations(svyimpute_regression(
      y ~ x,
      unclustered(data),
      model_variance = ~v,
      residuals = "random",
      center = center,
      seed = 1
    ))
    drawn <- residuals[cells$donor] - center * weighted.mean(residuals, data$w, na.rm = TRUE)
    expect_equal(
      cells$value,
      unname(predict(fit, data))[cells$row] + sqrt(data$v[cells$row]) * drawn
    )
  }
})

test_that("impossible values are reported once, with the donor methods", {
  data <- transform(make_sample(), amount = pmax(y - 22, 0), yes = as.numeric(flag))
  expect_cautions(
    svyimpute_regression(amount + yes ~ x, clustered(data), residuals = "random", seed = 1),
    "impossible",
    "negative",
    "neither 0 nor 1",
    "svyimpute_pmm()"
  )
})

test_that("a model that cannot be fitted says why", {
  design <- unclustered(transform(data, only = as.numeric(lacking & x > 0)))
  expect_fails(
    svyimpute_regression(y ~ x, design, model_variance = ~z),
    "not_positive",
    "model_variance",
    "rows"
  )
  expect_fails(svyimpute_regression(y ~ x + only, design), "unidentified", "`only`")
  expect_fails(
    svyimpute_regression(y ~ x, design, response = ~x, imputation_weights = ~1),
    "argument",
    "not both"
  )
  expect_fails(svyimpute_regression(y ~ 0, design), "argument", "intercept")
})

test_that("complete separation falls back on the design weights, with one warning", {
  data$y[data$z > 0.8] <- NA
  data$y[data$z <= 0.8] <- data$x[data$z <= 0.8] + data$v[data$z <= 0.8]
  imp <- expect_cautions(
    svyimpute_regression(y ~ x, unclustered(data), response = ~z),
    "separation"
  )
  expect_same_result(svymean(~y, imp), svymean(~y, svyimpute_regression(y ~ x, unclustered(data))))
})
