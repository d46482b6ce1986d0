# Models that choose their own shape.

# x and z are complete. `outcome` is of those and of standard normal noise.
shaped_sample <- function(outcome, size = 3000) {
  data <- data.frame(x = rnorm(size), z = rnorm(size), w = runif(size, 1, 3))
  data$y <- outcome(data$x, data$z, rnorm(size))
  holed <- replace(data$y, runif(size) < plogis(0.7 * data$z - 0.7), NA)
  list(full = unclustered(data), holed = unclustered(transform(data, y = holed)))
}

flexibly <- function(design, formula = y ~ x + z, ...) {
  quietly(svyimpute_chained(formula, design, flexible = TRUE, seed = 1, ...))
}

chosen_of <- function(imp) summary(imp)$chain$chosen

threshold_slope <- function(design) svyglm(I(y > 1.5) ~ x, design, family = quasibinomial())

shapes <- list(
  `curve in x` = list(function(x, z, e) 0.5 * x^2 + 0.3 * z + e, function(design) {
    svyglm(y ~ I(x^2), design)
  }),
  `x by z|z by x` = list(function(x, z, e) x + z + 0.5 * x * z + e, function(design) {
    svyglm(y ~ I(x * z), design)
  }),
  `spread varies with` = list(function(x, z, e) 0.3 * z + exp(0.4 * x) * e, threshold_slope),
  `its own skew` = list(function(x, z, e) x + 0.3 * z + qexp(pnorm(e)) - 1, threshold_slope),
  `its lowest value` = list(
    function(x, z, e) exp(x + e / 2) * (runif(length(x)) < plogis(-x)),
    function(design) svyglm(I(y == 0) ~ x, design, family = quasibinomial())
  )
)

for_each(
  shapes,
  "a model finds its shape, and loses the straight model's bias",
  function(shape, words) {
    withr::local_seed(1)
    biases <- replicate(6, {
      sample <- shaped_sample(shape[[1]])
      full <- shape[[2]](sample$full)
      imp <- flexibly(sample$holed, m = 5)
      expect_match(chosen_of(imp), words)
      straight <- quietly(svyimpute_chained(y ~ x + z, sample$holed, m = 5, flexible = FALSE))
      bias <- function(imp) coef(quietly(shape[[2]](imp)))[[2]] - coef(full)[[2]]
      c(bias(imp), bias(straight)) / se(full)[2]
    })
    # Nonresponse moves one sample's estimate by about 0.7 standard errors, and this mean by 0.3.
    expect_lt(abs(mean(biases[1, ])), 0.9)
    expect_gt(abs(mean(biases[2, ])), 1.5)
  }
)

test_that("a spread is fitted as ordinal::clm() fits it", {
  skip_if_not_installed("ordinal")
  withr::local_seed(1)
  data <- data.frame(a = rbinom(20000, 1, 0.5))
  data$y <- cut(
    data$a + exp(0.5 * data$a) * rlogis(20000),
    c(-Inf, -2, 0, 1, 3, Inf),
    ordered_result = TRUE
  )
  data$y[1:2000] <- NA
  fit <- checked(flexibly(equal_weights(data), y ~ a, m = 2))$fills[[1]]$fits[[1]]
  theirs <- ordinal::clm(y ~ a, scale = ~a, data = data, link = fit$link)
  # Our spread's column is centred, which rescales the rest, and our slope has the other sign.
  expected <- c(theirs$alpha, -theirs$beta) / exp(theirs$zeta * mean(data$a))
  expect_length(fit$parameters, 6)
  expect_equal(fit$parameters[c(1:4, 6, 5)], unname(c(expected, theirs$zeta)), tolerance = 0.005)
})

test_that("linearization and replicates agree, and saving changes nothing", {
  withr::local_seed(1)
  data <- shaped_sample(function(x, z, e) pmax(x^2 + exp(0.3 * x) * e, 0), 1200)$holed$variables
  data <- transform(data, psu = rep(1:24, 50), x = replace(x, runif(1200) < 0.2, NA))
  imp <- flexibly(clustered(transform(data, stratum = (psu + 1) %/% 2)), y + x ~ z)
  errors <- function(imp, ...) se(quietly(svymean(~ y + I(y * x^2) + I(1 * (y > 2)), imp, ...)))
  expect_ratio(errors(imp, variance = "BRR"), errors(imp), 0.05)
  expect_identical(errors(unserialize(serialize(imp, NULL))), errors(imp))
})

test_that("a written model gets nothing, and a variable that was taken out stays out", {
  withr::local_seed(1)
  design <- shaped_sample(function(x, z, e) x^2 + x * z + e, 1000)$holed
  written <- function(...) imputations(quietly(svyimpute_chained(y ~ x + z, design, seed = 1, ...)))
  expect_identical(written(models = y ~ x + z, flexible = TRUE), written(flexible = FALSE))
  chosen <- chosen_of(flexibly(design, models = y ~ . - z))
  expect_match(chosen, "curve in x")
  expect_no_match(chosen, "\\bz\\b")
  expect_output(print(summary(flexibly(design))), "What the models chose\n\\* y: .*curve in x")
  expect_fails(svyimpute_chained(y ~ x, design, flexible = NA), "argument", "`flexible`")
})

test_that("the design weight and the strata enter where they predict", {
  withr::local_seed(1)
  data <- data.frame(x = rnorm(900), w = rlnorm(900), stratum = rep(1:3, 300), psu = 1:900)
  data$y <- replace(log(data$w) + 2 * (data$stratum == 2) + rnorm(900), 1:300, NA)
  chosen <- chosen_of(flexibly(clustered(data), y ~ x))
  expect_match(chosen, "the weight")
  expect_match(chosen, "stratum 2")
})

test_that("rules, skip patterns, households and classes hold", {
  accounts <- clustered(make_accounts(600))
  imp <- flexibly(accounts, all_of(account_items) ~ x, m = 3, rules = account_rules)
  for (file in each_draw(imp)) {
    expect_passing(file, account_rules)
  }
  smokers <- flexibly(
    clustered(make_smokers(600)),
    ever:health ~ x,
    m = 5,
    eligible = smoking_skips
  )
  homes <- flexibly(clustered(make_households(300)), income + rent ~ x, m = 5, household = ~home)
  classes <- flexibly(clustered(make_sample(900)), y + level + flag ~ x, m = 5, by = ~grp)
  for (case in list(
    list(~costs, imp),
    list(~cigarettes, smokers),
    list(~income, homes),
    list(~y, classes)
  )) {
    errors <- function(...) se(quietly(svymean(case[[1]], case[[2]], na.rm = TRUE, ...)))
    expect_ratio(errors(variance = "BRR"), errors(), 0.1)
  }
})
