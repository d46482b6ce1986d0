# Models that choose their own shape.

# x and z are complete. `outcome` is of those and of standard normal noise.
shaped_sample <- function(outcome, size = 2000) {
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

# Each has its outcome, a statistic that shows it, and the words for it.
shapes <- list(
  `curve in x` = list(function(x, z, e) 0.5 * x^2 + 0.3 * z + e, function(design) {
    svyglm(y ~ I(x^2), design)
  }),
  `x by z|z by x` = list(function(x, z, e) x + z + 0.5 * x * z + e, function(design) {
    svyglm(y ~ I(x * z), design)
  }),
  `spread (grows|varies) with x` = list(function(x, z, e) z / 3 + exp(x / 2) * e, threshold_slope),
  `its own skew` = list(function(x, z, e) x + 0.3 * z + qexp(pnorm(e)) - 1, threshold_slope),
  `its lowest value` = list(
    function(x, z, e) exp(x + e / 2) * (runif(length(x)) < plogis(-x)),
    function(design) svyglm(I(y == 0) ~ x, design, family = quasibinomial())
  )
)

for_each(shapes, "a model finds its shape, and loses most of the bias", function(shape, words) {
  withr::local_seed(1)
  sample <- shaped_sample(shape[[1]], 20000)
  imp <- flexibly(sample$holed, m = 2)
  expect_match(chosen_of(imp), words)
  straight <- quietly(svyimpute_chained(y ~ x + z, sample$holed, m = 2, seed = 1, flexible = FALSE))
  full <- shape[[2]](sample$full)
  bias <- function(imp) (coef(shape[[2]](completed_design(imp))) - coef(full))[[2]] / se(full)[2]
  # Nonresponse and the draws move an estimate by about one standard error.
  expect_lt(abs(bias(imp)), 3)
  expect_gt(abs(bias(straight)), 5)
})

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

test_that("items that go missing together at random have their respondents' variance", {
  withr::local_seed(1)
  common <- rnorm(3000)
  noisy <- function(spread) common + spread * rnorm(3000)
  data <- data.frame(
    a = exp(noisy(0.6) / 2),
    b = common + (rexp(3000) - 1) / 2,
    c = pmax(noisy(0.5), 0),
    d = noisy(exp(0.3 * common) / 2),
    e = cut(noisy(0.5), c(-Inf, -0.5, 0.5, Inf), c("low", "middle", "high")),
    u = common^2 + rnorm(3000)
  )
  data[1:1200, ] <- NA
  means <- ~ a + u + e + I((b + d)^2) + I((b - d)^2)
  imp <- flexibly(equal_weights(data), a + b + c + d + e + u ~ 1)
  # Treating the draws as real would give a ratio of 0.77.
  expect_ratio(
    se(quietly(svymean(means, imp))),
    se(svymean(means, equal_weights(data[-(1:1200), ]))),
    0.15
  )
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
  expect_output(print(summary(flexibly(design))), "What the models chose\n\\* y: .*curve in\\s+x")
  expect_fails(svyimpute_chained(y ~ x, design, flexible = NA), "argument", "`flexible`")
})

test_that("the design weight and the strata enter where they predict", {
  withr::local_seed(1)
  data <- data.frame(x = rnorm(900), w = rlnorm(900), stratum = rep(1:3, 300), psu = 1:900)
  data$y <- replace(log(data$w) + 2 * (data$stratum == 2) + rnorm(900), 1:300, NA)
  chosen <- chosen_of(flexibly(clustered(data), y ~ x))
  expect_match(chosen, "the weight")
  expect_match(chosen, "the stratum")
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

test_that("an amount is a ratio to its size, and a second wave a difference from the first", {
  data <- make_amounts(1200)
  largest <- which.max(data$size)
  data$cost[largest] <- NA
  imp <- flexibly(clustered(data), cost + later ~ x + size)
  expect_match(chosen_of(imp)[1], "^a ratio to size")
  expect_match(chosen_of(imp)[2], "^a difference from x")
  drawn <- subset(imputations(imp), item == "cost")
  expect_equal(drawn$value, round(drawn$value))
  expect_gt(mean(drawn$value[drawn$row == largest]), max(data$cost, na.rm = TRUE))
  ratios <- range(data$cost / data$size, na.rm = TRUE)
  expect_equal(
    findInterval(drawn$value[drawn$row == largest] / data$size[largest], ratios),
    rep(1, 20)
  )
  # The holes are random, so the respondents alone are efficient for the change.
  change <- function(design, ...) se(svymean(~ I(later - x), design, ...))
  weighted <- function(data) svydesign(~1, weights = ~w, data = data)
  alone <- change(weighted(data), na.rm = TRUE)
  expect_ratio(change(flexibly(weighted(data), later ~ x)), alone, 0.08)
})

test_that("a difference keeps zeros, and gives a positive amount none", {
  withr::local_seed(1)
  data <- data.frame(power = round(rlnorm(1500, 7, 0.5), 2), x = rnorm(1500))
  data$gas <- round(rlnorm(1500, 6, 0.6), 2) * rbinom(1500, 1, 0.6)
  data$bill <- data$power + data$gas + round(rlnorm(1500, 6), 2) * rbinom(1500, 1, 0.15)
  holed <- data
  holed[c("power", "gas", "bill")] <- lapply(data[c("power", "gas", "bill")], with_holes, 0.2)
  imp <- flexibly(equal_weights(holed), power + gas + bill ~ x, m = 5)
  expect_match(chosen_of(imp), "a difference from")
  drawn <- split(imputations(imp)$value, imputations(imp)$item)
  expect_gt(min(drawn$power, drawn$bill), 0)
  expect_gte(min(drawn$gas), 0)
  expect_lt(abs(mean(drawn$gas == 0) - mean(data$gas[is.na(holed$gas)] == 0)), 0.05)
})

test_that("one wild value of a covariate does not flatten its slope", {
  withr::local_seed(1)
  data <- data.frame(x = rnorm(2000))
  data$y <- replace(data$x + rnorm(2000), runif(2000) < plogis(2 * data$x - 1), NA)
  mean_of <- function(data) quietly(svymean(~y, flexibly(equal_weights(data), y ~ x, m = 10)))
  sound <- mean_of(data)
  data$x[which.min(data$x)] <- -5432
  expect_lt(abs(coef(mean_of(data)) - coef(sound)), se(sound) / 2)
})

test_that("the chosen terms can be passed to `models`", {
  withr::local_seed(1)
  data <- shaped_sample(function(x, z, e) x^2 + e, 1500)$holed$variables
  data$`the group` <- sample(c("a", "b", "c"), 1500, TRUE)
  data$y <- data$y + 2 * data$z * (data$`the group` == "b")
  design <- unclustered(data)
  formula <- y ~ x + z + `the group`
  imp <- flexibly(design, formula, m = 5)
  terms <- summary(imp)$terms
  expect_match(deparse1(terms$y), "splines::ns(x, knots = c(", fixed = TRUE)
  expect_match(deparse1(terms$y), 'I(`the group` == "b")', fixed = TRUE)
  written <- quietly(svyimpute_chained(formula, design, m = 5, models = terms, flexible = FALSE))
  fit <- function(imp) quietly(svyglm(y ~ I(x^2) + z * `the group`, imp))
  expect_lt(max(abs(coef(fit(written)) - coef(fit(imp))) / se(fit(imp))), 1.5)
})

test_that("sixty other items are not screened where the respondents can support them", {
  withr::local_seed(1)
  data <- as.data.frame(matrix(rnorm(600 * 61), 600))
  data$V1[1:150] <- NA
  screened <- function(flexible) {
    imp <- quietly(svyimpute_chained(V1:V61 ~ 1, equal_weights(data), m = 2, flexible = flexible))
    summary(imp)$chain$screened
  }
  expect_equal(c(screened(TRUE), screened(FALSE)), c(FALSE, TRUE))
})

test_that("a bias that remains gets advice that was not tried, and the advice works", {
  withr::local_seed(1)
  data <- data.frame(x = rnorm(3000), z = rnorm(3000), a = rbinom(3000, 1, 0.5))
  data$y <- with_holes((2 * data$a - 1) * sign(data$x * data$z) + rnorm(3000), 0.4)
  slope <- function(...) {
    imp <- flexibly(equal_weights(data), y ~ x + z + a, m = 5, ...)
    svyglm(y ~ I((2 * a - 1) * sign(x * z)), imp)
  }
  expect_cautions(slope(), "biased", "write the statistic's own terms into the model")
  mended <- expect_silent(slope(models = y ~ . + I((2 * a - 1) * sign(x * z))))
  expect_lt(abs(coef(mended)[[2]] - 1), 3 * se(mended)[2])
})

test_that("a model with more columns than its respondents can support chooses nothing", {
  imp <- flexibly(clustered(), y + y2 ~ factor(id %% 100) + x)
  expect_equal(chosen_of(imp), c("", ""))
  errors <- function(...) se(quietly(svytotal(~y, imp, ...)))
  expect_ratio(errors(variance = "jackknife"), errors(), 0.2)
})
