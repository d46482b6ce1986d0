data <- make_sample()
fay <- as.svrepdesign(clustered(data), "Fay", fay.rho = 0.5, mse = TRUE)
total_of_y <- function(design) svytotal(~y, design)

drawn <- c(
  each_method[c("chained", "fractional", "balanced", "hotdeck", "pmm", "nn")],
  list(
    residuals = function(design, ...) {
      svyimpute_regression(y ~ x + grp, design, residuals = "random", ...)
    },
    balanced_deck = function(design, ...) each_method$hotdeck(design, balanced = TRUE, ...),
    robust = function(design, ...) each_method$mr(design, type = "balanced", ...),
    two_models = function(design, ...) {
      svyimpute_pmm(list(y ~ x, y ~ grp + z), design, by = ~ I(z > 0), ...)
    },
    levels = function(design, ...) {
      update(svyimpute_hotdeck(level ~ grp, design, balanced = TRUE, ...), y = 0 + (level == "mid"))
    },
    coin = function(design, ...) {
      update(
        svyimpute_mr(flag ~ x + grp, design, family = binomial(), type = "balanced", ...),
        y = 0 + flag
      )
    }
  )
)

for_each(drawn, "a total has the method's own variance", function(method, name) {
  imp <- quietly(method(fay, seed = 1))
  raked <- postStratify(imp, ~grp, data.frame(grp = c("a", "b", "c"), Freq = c(700, 1000, 1500)))
  for (design in list(imp, subset(raked, grp == "a"))) {
    own <- quietly(total_of_y(design))
    applied <- quietly(svyapply(~y, design, total_of_y))
    expect_ratio(coef(applied), coef(own))
    expect_ratio(se(applied), se(own), 1e-4)
  }
})

test_that("curves, imputed domains, earlier steps and fractions come close to it", {
  close <- function(imp, variables, statistic, within) {
    own <- quietly(statistic(imp))
    applied <- quietly(svyapply(variables, imp, statistic))
    expect_equal(coef(applied), coef(own))
    expect_ratio(se(applied), se(own), within)
  }
  nn <- each_method$nn(fay, seed = 1)
  close(nn, ~y, function(design) svytotal(~ log(y) + I(y > 22), design), 1e-6)
  close(subset(nn, y > 22), ~y, total_of_y, 1e-6)
  close(
    svyimpute_pmm(y ~ x + y2, svyimpute_pmm(y2 ~ x + z, fay, seed = 1), seed = 1),
    ~y,
    total_of_y,
    0.01
  )
  close(
    svyimpute_pmm(y ~ x + y2, svyimpute_regression(y2 ~ x + z, fay), seed = 1),
    ~y,
    total_of_y,
    0.01
  )
  close(
    each_method$mr(fay, type = "fractional"),
    ~y,
    function(design) svytotal(~ I(y > 22), design),
    0.05
  )
  follow_up <- svyimpute_pmm(
    pay ~ x,
    svyimpute_nn(flag ~ x, update(fay, pay = ifelse(flag, y, NA)), seed = 1),
    eligible = ~flag,
    seed = 1
  )
  close(follow_up, ~pay, function(design) svytotal(~pay, design, na.rm = TRUE), 0.01)
  parts <- each_method$nnri(fay, seed = 1)
  close(parts, ~ p1 + p2 + p3, function(design) svytotal(~ p1 + p2 + p3, design), 1e-3)
  close(parts, ~ p1 + p2, function(design) svytotal(~ I(p1 * p2), design), 0.05)
})

test_that("no weight of a carrier is negative, and a unit's rows add up to it", {
  seen <- NULL
  imp <- svyimpute_pmm(y ~ x, update(fay, y = ifelse(y > 24, exp(y - 22), 0)), seed = 1)
  svyapply(~ y + id, imp, function(design) {
    if (nrow(design) > 240 && is.null(seen)) {
      seen <<- design
    }
    total_of_y(design)
  }) |>
    quietly()
  expect_named(seen$variables, c("y", "id"))
  expect_gte(min(weights(seen, "analysis")), 0)
  expect_equal(as.vector(rowsum(weights(seen, "sampling"), seen$variables$id)), data$w)
  expect_equal(as.vector(degf(seen)), 6)
  # The moves stay large enough for a quantile to feel them.
  expect_gt(sqrt(fay$scale / seen$scale), 0.4)
})

for_each(
  drawn[c("chained", "fractional", "balanced", "pmm")],
  "a census gets its nonresponse variance",
  function(method, name) {
    imp <- quietly(method(census(data), seed = 1))
    # The extra replicates use each recipient's one draw, where the formula averages over 20.
    expect_ratio(se(svyapply(~y, imp, total_of_y)), se(total_of_y(imp)), 0.1)
  }
)

test_that("what reads nothing imputed, or is naive, is survey's", {
  imp <- each_method$pmm(fay, seed = 1)
  expect_same_result(svyapply(~x, imp, function(design) svymean(~x, design)), svymean(~x, fay))
  naive <- svyapply(~y, imp, total_of_y, variance = "naive")
  expect_same_result(naive, total_of_y(completed_design(imp)))
  expect_output(print(naive), "naive")
})

test_that("settings are ours, other arguments are the function's, and unknown covariances are NA", {
  imp <- each_method$pmm(clustered(data), seed = 1)
  result <- svyapply(~y, imp, svytotal, x = ~y, variance = "bootstrap", replicates = 30)
  expect_ratio(se(result), se(svytotal(~y, imp, variance = "bootstrap", replicates = 30)), 1e-4)
  groups <- svyapply(~ y + grp, imp, function(design) svyby(~y, ~grp, design, svytotal))
  expect_ratio(se(groups), se(svyby(~y, ~grp, imp, svytotal, variance = "BRR")), 1e-4)
  expect_true(is.na(vcov(groups)[1, 2]))
})

test_that("an unweighted mean or spread is refused, though imputed rows are most of the rows", {
  for (seed in 1:3) {
    data <- make_sample()
    data$y <- with_seed(seed, replace(data$total, sample(nrow(data), 0.4 * nrow(data)), NA))
    imp <- quietly(svyimpute_chained(y ~ x + z, clustered(data), seed = seed))
    for (model in c(x ~ scale(y), y ~ I(x - mean(x)))) {
      fit <- function(design) svyglm(model, design)
      expect_fails(svyapply(~ y + x, imp, fit), "refused", "mean() or scale()")
    }
    upper <- function(design) svymean(~y, subset(design, x > median(x)))
    expect_fails(svyapply(~ y + x, imp, upper), "refused", "count no rows")
  }
})

test_that("a function that counts rows or ignores the replicates is refused", {
  for (imp in list(each_method$pmm(fay, seed = 1), each_method$chained(fay, seed = 1))) {
    expect_fails(
      svyapply(~y, imp, function(design) unwtd.count(~y, design)),
      "refused",
      "count no rows"
    )
    unweighted <- function(design) {
      lm(y ~ x, design$variables, weights = weights(design, "sampling"))
    }
    expect_fails(svyapply(~ y + x, imp, unweighted), "refused", "replicate weights")
    expect_fails(svyapply(~y, imp, function(design) 1), "argument", "coef()")
  }
})

test_that("the usual refusals and checks hold for the variables named", {
  expect_fails(svyapply(~y, each_method$regression(fay), total_of_y), "refused", "predictions")
  apart <- svyimpute_pmm(y + y2 ~ x, fay, seed = 1)
  expect_fails(svyapply(~ y + y2, apart, total_of_y), "refused", "`y` and `y2`")
  slope <- function(design) svyglm(y ~ x, design)
  large <- clustered(make_sample(900))
  expect_cautions(
    svyapply(~ y + x, svyimpute_pmm(y ~ grp, large, seed = 1), slope),
    "omitted",
    "`x`"
  )
  chained <- svyimpute_chained(y ~ grp, large, seed = 1)
  applied <- expect_cautions(svyapply(~ y + x, chained, slope), "omitted", "`x`")
  expect_ratio(summary(applied)$bias[2], summary(quietly(slope(chained)))$bias[[2]], 0.05)
  expect_fails(svyapply(~ y + nothing, apart, total_of_y), "unknown_column", "`nothing`")
  expect_fails(svyapply(~y, apart, total_of_y, variance = "linearization"), "needs_replicates")
  calibrated <- each_method$pmm(calibrate(clustered(data), ~x, c(3000, 0)), seed = 1)
  expect_fails(svyapply(~y, calibrated, total_of_y), "calibrated", "as.svrepdesign()")
})

test_that("replicates that miss the estimate are refused, and a rough jackknife is warned of", {
  imp <- each_method$chained(unclustered(data[1:150, ]), seed = 1)
  astray <- function(design) {
    result <- svymean(~y, design, return.replicates = TRUE)
    variance <- svrVar(
      result$replicates + 1,
      design$scale,
      design$rscales,
      mse = design$mse,
      coef = coef(result)
    )
    structure(coef(result), var = variance, class = "svrepstat")
  }
  expect_fails(svyapply(~y, imp, astray), "refused", "full weights")
  middle <- function(weights, data) {
    sorted <- order(data$y)
    data$y[sorted][which.max(cumsum(weights[sorted]) >= sum(weights) / 2)]
  }
  expect_cautions(withReplicates(imp, middle), "rough", "bootstrap")
  expect_no_warning(withReplicates(imp, middle, variance = "bootstrap"))
  expect_no_warning(svyapply(~y, imp, function(design) svyquantile(~ round(y), design, 0.5)))
})

test_that("a standard error does not depend on what was asked before it", {
  impute <- function() {
    first <- svyimpute_mr(y ~ x, clustered(), type = "fractional", seed = 1)
    svyimpute_regression(y2 ~ y, first, residuals = "random", seed = 1)
  }
  error <- function(formula, imp) {
    se(quietly(svyapply(formula, imp, function(design) svymean(formula, design))))
  }
  imp <- quietly(impute())
  error(~y2, imp)
  expect_ratio(error(~y, imp), error(~y, quietly(impute())))
})
