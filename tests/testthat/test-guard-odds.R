# The higher `x` is, the fewer answer.
full <- withr::with_seed(1, {
  full <- data.frame(w = runif(6000, 1, 3), x = rnorm(6000), z = rnorm(6000), group = 1:2)
  transform(
    full,
    straight = x + rnorm(6000),
    curved = x + x^2 / 2 + rnorm(6000),
    skewed = x + withr::with_seed(2, rexp(6000)),
    lacks = runif(6000) < plogis(x - 1)
  )
})
masked <- function(item, lacks = full$lacks) {
  cbind(full[c("w", "x", "z", "group")], y = replace(full[[item]], lacks, NA))
}
error_of <- function(result, item) coef(result)[[1]] - weighted.mean(full[[item]], full$w)

test_that("the bias of a mean from a missing curve is found, at about its size", {
  for (rules in list(NULL, ~ y > -100)) {
    imp <- svyimpute_chained(y ~ x + z, unclustered(masked("curved")), seed = 1, rules = rules)
    result <- expect_cautions(svymean(~y, imp), "biased", "`y`", "curve")
    expect_ratio(summary(result)$bias, error_of(result, "curved"), 0.35)
  }
  mended <- svyimpute_chained(y ~ x + I(x^2) + z, unclustered(masked("curved")), seed = 1)
  expect_silent(svymean(~y, mended))
})

test_that("so is that from a wild value, which takes its covariate out of the model", {
  data <- masked("straight")
  data$x[which(!full$lacks)[1]] <- 5432
  imp <- svyimpute_chained(y ~ x, unclustered(data), seed = 1)
  result <- expect_cautions(svymean(~y, imp), "biased", "wild value")
  expect_ratio(summary(result)$bias, error_of(result, "straight"), 0.2)
})

test_that("a table's groups have the biases that they have alone", {
  imp <- svyimpute_chained(y ~ x + group, unclustered(masked("curved")), seed = 1)
  alone <- function(one) about_of(quietly(svymean(~y, subset(imp, group == one))))$relative_bias
  table <- quietly(svyby(~y, ~group, imp, svymean))
  expect_equal(about_of(table)$relative_bias, vapply(1:2, alone, 0))
})

test_that("the odds are those of the response model, and level if nothing predicts response", {
  odds_of <- function(lacks, formula = y ~ x + z) {
    imp <- svyimpute_chained(formula, unclustered(masked("straight", lacks)), m = 2, seed = 1)
    trials_of(imp, imp$fills)[[1]]$relative_odds
  }
  known <- full[!full$lacks, ]
  expect_ratio(coef(lm(log(odds_of(full$lacks)) ~ known$x))[[2]], 1, 0.15)
  balanced <- weighted.mean(known$x, known$w * odds_of(full$lacks))
  expect_ratio(balanced, weighted.mean(full$x[full$lacks], full$w[full$lacks]), 0.05)
  expect_null(odds_of(seq_len(6000) %% 3 == 0))
  expect_null(odds_of(full$lacks, y ~ 1))
})

test_that("the bias from skewed noise is found, and imputing the residual removes it", {
  passing <- function(design) svyglm(I(y > 2) ~ x, design, family = quasibinomial())
  wanted <- coef(passing(unclustered(masked("skewed", FALSE))))[["x"]]
  design <- unclustered(masked("skewed", full$z > 0.25)[c("w", "x", "y")])
  error_in_se <- function(fit) abs(coef(fit)[["x"]] - wanted) / SE(fit)[["x"]]

  imp <- svyimpute_chained(y ~ x, design, seed = 1)
  fit <- expect_cautions(passing(imp), "biased", "skewed but")
  expect_gt(error_in_se(fit), 2)

  slope <- coef(svyglm(y ~ x, design))[["x"]]
  imp <- svyimpute_chained(rest ~ x, update(design, rest = y - slope * x), seed = 1)
  expect_lt(error_in_se(expect_silent(passing(update(imp, y = rest + slope * x)))), 2)
})
