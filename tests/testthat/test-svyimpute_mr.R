data <- transform(make_sample(120), yes = as.numeric(flag))
outcomes <- list(y ~ x + grp, y ~ z + I(x^2))
responses <- list(~x, ~ z + grp)
matrices <- function(formulas) {
  lapply(formulas, function(formula) model.matrix(formula[c(1, length(formula))], data))
}
bounds_for <- function(distance) if (distance == "logit") c(0.2, 12)
impute <- function(design, distance = "empirical", ...) {
  quietly(svyimpute_mr(
    outcomes,
    design,
    responses,
    distance = distance,
    bounds = bounds_for(distance),
    ...
  ))
}
oracle <- function(w, ...) oracle_mr(data$y, matrices(outcomes), matrices(responses), w, ...)
distances <- as.list(setNames(nm = c("empirical", "linear", "raking", "logit")))

for_each(distances, "estimates are the plain-R version's", function(distance, name) {
  expected <- oracle(data$w, distance)
  expect_equal(filled(impute(unclustered(data), distance)), expected, tolerance = 1e-7)
  for (type in c("balanced", "fractional")) {
    expect_equal(
      numbers(coef(svytotal(~y, impute(unclustered(data), distance, type = type)))),
      sum(data$w * expected),
      tolerance = 1e-9
    )
  }
})

for_each(distances, "linearization is the plain-R version's derivative", function(distance, name) {
  point <- function(design) {
    with(design$variables, weighted.mean(oracle(w, distance), w * (z > -0.5)))
  }
  expect_equal(
    se(svymean(~y, subset(impute(unclustered(data), distance), z > -0.5))),
    finite_difference_se(point, data),
    tolerance = 1e-5
  )
})

test_that("the random type's mean over seeds is the deterministic total", {
  design <- unclustered(data)
  totals <- sapply(1:200, function(seed) {
    sum(data$w * filled(impute(design, type = "random", seed = seed)))
  })
  expect_gt(sd(totals), 0)
  expect_lt(abs(mean(totals) - sum(data$w * oracle(data$w))), 3.5 * sd(totals) / sqrt(200))
})

test_that("Berger's jackknife and the replicate variances equal full plain-R refits", {
  estimate <- function(w, ...) weighted.mean(oracle(w), w)
  stratified <- svydesign(~1, strata = ~stratum, weights = ~w, data = data)
  expect_equal(
    se(svymean(~y, impute(stratified), variance = "berger"))^2,
    oracle_berger(estimate, data$w, data$stratum),
    tolerance = 1e-6
  )
  types <- list(BRR = list(type = "Fay", fay.rho = 0.5), jackknife = list(type = "JKn"))
  for (variance in names(types)) {
    replicates <- do.call(as.svrepdesign, c(list(clustered(data), mse = TRUE), types[[variance]]))
    expect_equal(
      se(svymean(~y, impute(clustered(data)), variance = variance)),
      se(withReplicates(replicates, estimate)),
      tolerance = 1e-6
    )
  }
  bootstrap <- withr::with_seed(
    1,
    as.svrepdesign(unclustered(data), type = "bootstrap", replicates = 15)
  )
  expect_equal(
    se(svymean(~y, impute(bootstrap, "linear"))),
    se(withReplicates(bootstrap, function(w, data) weighted.mean(oracle(w, "linear"), w))),
    tolerance = 1e-6
  )
})

test_that("every family and link is fitted by its own score equations", {
  data$count <- round(data$y - 10)
  data$share <- plogis(data$y - 22)
  families <- list(
    count = poisson(),
    count = poisson("sqrt"),
    count = poisson("identity"),
    y = Gamma(),
    y = Gamma("log"),
    y = Gamma("identity"),
    y = gaussian("log"),
    y = gaussian("inverse"),
    share = quasibinomial(),
    share = quasibinomial("probit"),
    share = quasibinomial("cloglog")
  )
  links <- rep_len(c("logit", "probit", "cloglog"), length(families))
  for (case in seq_along(families)) {
    item <- names(families)[case]
    imp <- quietly(svyimpute_mr(
      reformulate(c("x", "z"), item),
      unclustered(data),
      ~ x + z,
      family = families[[case]],
      link = links[case]
    ))
    x <- list(cbind(1, data$x, data$z))
    expect_equal(
      filled(imp, item),
      oracle_mr(data[[item]], x, x, data$w, family = families[[case]], link = links[case]),
      tolerance = 1e-6
    )
  }
  expect_fails(svyimpute_mr(y ~ x, unclustered(data), family = binomial), "family", "`y`")
  expect_fails(
    svyimpute_mr(y ~ x, unclustered(data), family = inverse.gaussian()),
    "argument",
    "Gamma"
  )
})

test_that("either list of models may be empty, and classes are separate", {
  design <- unclustered(data)
  expect_equal(
    filled(svyimpute_mr(y ~ 1, design, ~x)),
    oracle_mr(data$y, list(), matrices(list(~x)), data$w),
    tolerance = 1e-7
  )
  expect_equal(
    filled(svyimpute_mr(y ~ x, design)),
    oracle_mr(data$y, matrices(list(~x)), list(), data$w),
    tolerance = 1e-7
  )
  expect_same_result(svymean(~y, svyimpute_mr(y ~ 1, design)), svymean(~y, design, na.rm = TRUE))
  expect_equal(
    filled(svyimpute_mr(y ~ x, design, ~x, by = ~grp))[data$grp == "b"],
    filled(svyimpute_mr(y ~ x, subset(design, grp == "b"), ~x))
  )
})

test_that("binary items keep probabilities, or draw from them", {
  x <- matrices(list(~x))
  q <- oracle_mr(data$yes, x, x, data$w, family = quasibinomial())
  run <- function(formula, ...) {
    svyimpute_mr(formula, unclustered(data), ~x, family = binomial(), seed = 1, ...)
  }
  expect_equal(filled(run(yes ~ x), "yes"), q, tolerance = 1e-7)
  for (type in c("deterministic", "fractional")) {
    expect_type(filled(run(flag ~ x, type = type), "flag"), "logical")
    expect_equal(
      numbers(coef(svytotal(~flag, run(flag ~ x, type = type))))[2],
      sum(data$w * q),
      tolerance = 1e-7
    )
    expect_equal(
      se(svytotal(~flag, run(flag ~ x, type = type), variance = "berger"))[2],
      se(svytotal(~yes, run(yes ~ x), variance = "berger"))
    )
  }
  expect_setequal(filled(run(yes ~ x, type = "random"), "yes"), 0:1)
  expect_lt(abs(sum(data$w * (filled(run(yes ~ x, type = "balanced"), "yes") - q))), max(data$w))
})

test_that("the fractional type's estimates are those on its fractions", {
  imp <- impute(unclustered(data), type = "fractional")
  cells <- imputations(imp)
  stacked <- rbind(
    data[!is.na(data$y), ],
    transform(data[cells$row, ], y = cells$value, w = w * cells$fraction)
  )
  for (estimator in list(
    function(d) svymean(~ log(y) + I(y > 22), d),
    function(d) svyquantile(~y, d, 0.4),
    function(d) svyglm(log(y) ~ x, d),
    function(d) svymean(~x, subset(d, y > 22)),
    function(d) svyglm(y ~ x, d)
  )) {
    expect_equal(coef(estimator(imp)), coef(estimator(unclustered(stacked))))
  }
  expect_equal(
    numbers(svytable(~ I(y > 22) + grp, imp)),
    numbers(svytable(~ I(y > 22) + grp, unclustered(stacked)))
  )
})

test_that("repeated and collinear models are dropped, and reported", {
  design <- unclustered(data)
  once <- svyimpute_mr(y ~ x, design, ~z)
  twice <- expect_cautions(
    svyimpute_mr(list(y ~ x, y ~ I(2 * x)), design, list(~z, ~z)),
    "constraint",
    "outcome model 2",
    "response model 2"
  )
  expect_same_result(
    svymean(~y, twice, variance = "berger"),
    svymean(~y, once, variance = "berger")
  )
  expect_same_result(svymean(~y, twice), svymean(~y, once))
  expect_equal(summary(twice)$calibration$dropped, "outcome model 2, response model 2")
  expect_lt(summary(twice)$calibration$gap, 1e-9)
  expect_true(all(summary(twice)$models$converged))
})

test_that("a level in which everyone responds gives a stable fit", {
  data$y[data$grp == "a"] <- 21 + data$x[data$grp == "a"]
  imp <- expect_no_warning(svyimpute_mr(y ~ x + grp, clustered(data), ~ grp + x))
  expect_ratio(se(svymean(~y, imp, variance = "BRR")), se(svymean(~y, imp)), 0.02)
})

test_that("very high and very low response both match the plain-R version", {
  for (rate in c(0.95, 0.1)) {
    data <- make_sample(600, missing = 0)
    data$y[withr::with_seed(1, runif(600)) > rate] <- NA
    x <- list(cbind(1, data$x, data$z))
    expect_equal(
      filled(quietly(svyimpute_mr(y ~ x + z, unclustered(data), ~ x + z))),
      oracle_mr(data$y, x, x, data$w),
      tolerance = 1e-7
    )
  }
})

test_that("a calibration that does not exist names the item, the constraint and the mend", {
  data$x[is.na(data$y)] <- data$x[is.na(data$y)] + 30
  expect_fails(
    svyimpute_mr(y ~ x, unclustered(data)),
    "calibration",
    "`y`",
    "outcome model 1",
    "distance = \"linear\""
  )
  expect_cautions(
    svyimpute_mr(y ~ x, unclustered(data), distance = "linear", eligible = ~TRUE),
    "extreme_weights",
    "`y`"
  )
  expect_fails(svyimpute_mr(y ~ x, unclustered(data), distance = "logit"), "argument", "`bounds`")
  expect_fails(svyimpute_mr(list(y ~ x, y2 ~ x), unclustered(data)), "argument", "same left side")
})

test_that("a replicate with no calibration keeps the full-sample values, and warns", {
  data <- data.frame(x = c(1, 2, 3, 9, 6, 7), y = c(1.2, 1.9, 3.4, 8.5, NA, NA), w = 4)
  replicates <- as.svrepdesign(unclustered(data), type = "JK1")
  imp <- quietly(svyimpute_mr(y ~ x, replicates))
  found <- expect_cautions(
    svymean(~y, imp, return.replicates = TRUE),
    "replicate_failed",
    "1 of 6",
    "full-sample fit"
  )
  expect_equal(found$replicates[4], mean(filled(imp)[-4]))
})
