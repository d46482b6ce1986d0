# A business survey: a sampled stratum, one that is half sampled, and one that is taken whole.
firms <- withr::with_seed(1, {
  size <- rep(c("small", "half", "all"), each = 60)
  x <- runif(180, 1, 3) * rep(c(1, 10, 40), each = 60)
  data.frame(
    size,
    x,
    y = with_holes(2 * x + rnorm(180) * sqrt(x)),
    count = rep(c(1200, 120, 60), each = 60)
  )
})
firms <- transform(firms, w = count / 60, own = ifelse(size == "all", seq_along(x), -count))
declared <- svydesign(~1, strata = ~size, fpc = ~count, data = firms)
lonely <- svydesign(~1, strata = ~own, weights = ~w, data = firms)

by_size <- list(
  regression = function(design) {
    svyimpute_regression(y ~ 0 + x, design, by = ~size, model_variance = ~x)
  },
  pmm = function(design) svyimpute_pmm(y ~ x, design, by = ~size, donors = 1, seed = 1),
  chained = function(design) quietly(svyimpute_chained(y ~ x, design, by = ~size, seed = 1))
)

total_of <- function(imp, wanted = "all", ...) {
  se(quietly(svytotal(~y, subset(imp, size == wanted), ...)))
}

supplied <- function(weights, ...) {
  svrepdesign(data = firms, weights = ~w, repweights = weights, ...)
}

for_each(
  by_size,
  "certainty units keep their variance, however they are declared",
  function(impute, name) {
    expected <- total_of(impute(declared))
    for (option in c("certainty", "remove")) {
      withr::local_options(survey.lonely.psu = option)
      imp <- impute(lonely)
      for (variance in c("linearization", "jackknife", "bootstrap", "berger")) {
        expect_ratio(total_of(imp, variance = variance), expected, 1e-6)
      }
      expect_ratio(quietly(svyby(~y, ~size, imp, svytotal))["all", "se"], expected, 1e-6)
      jackknife <- as.svrepdesign(lonely, type = "JKn")
      expect_ratio(total_of(impute(jackknife)), expected, 1e-6)
      expect_ratio(
        total_of(impute(subset(lonely, size == "all")), variance = "jackknife"),
        total_of(impute(subset(declared, size == "all"))),
        1e-6
      )
    }
    bootstrap <- withr::with_seed(
      1,
      as.svrepdesign(declared, type = "mrbbootstrap", replicates = 40)
    )
    weights <- weights(bootstrap, "analysis")
    for (design in list(
      bootstrap,
      supplied(weights, type = "bootstrap"),
      supplied(weights, type = "JK1", scale = 39 / 40),
      supplied(weights, type = "successive-difference"),
      supplied(weights, type = "other", scale = 1 / 39, rscales = 1)
    )) {
      expect_ratio(total_of(impute(design)), expected, 1e-6)
    }
    # A calibration of the replicates moves them a little.
    calibrated <- weights * rep(1 + withr::with_seed(1, rnorm(40, 0, 1e-4)), each = 180)
    imp <- impute(supplied(calibrated, type = "bootstrap"))
    expect_ratio(total_of(imp), expected, 0.05)
  }
)

test_that("certainty units are found in replicates that a calibration has moved far", {
  bootstrap <- withr::with_seed(
    1,
    as.svrepdesign(declared, type = "mrbbootstrap", replicates = 200)
  )
  weights <- weights(bootstrap, "analysis")
  ratio_of <- function(design) {
    se(svyratio(~y, ~x, subset(by_size$regression(design), size == "all")))
  }
  moved <- weights * rep(1 + withr::with_seed(1, rnorm(200, 0, 0.15)), each = 180)
  design <- supplied(moved, type = "bootstrap")
  expect_ratio(ratio_of(design), ratio_of(declared), 1e-6)
  expect_ratio(ratio_of(subset(design, size == "all")), ratio_of(declared), 1e-6)

  # Replicates whose scale is too small show no certainty.
  slight <- supplied(
    firms$w * withr::with_seed(1, matrix(runif(5400, 0.5, 1.5), 180)),
    type = "bootstrap"
  )
  expect_equal(recover_sampling_fractions(own_replicates(slight), firms$w)$sampling_fractions, 0)
})

test_that("under \"average\" the general route agrees with linearization", {
  withr::local_options(survey.lonely.psu = "average")
  imp <- by_size$pmm(lonely)
  total <- function(design) svytotal(~y, design)
  applied <- svyapply(~y, imp, total, replicates = 1000)
  expect_ratio(se(applied), se(total(imp)), 0.1)
  expect_cautions(total(subset(imp, size == "all")), "lonely", '"certainty"')
})

test_that("the general route and the release find certainty units too", {
  withr::local_options(survey.lonely.psu = "certainty")
  imp <- subset(by_size$chained(lonely), size == "all")
  total <- function(design) svytotal(~y, design)
  expect_ratio(se(quietly(svyapply(~y, imp, total))), total_of(imp), 0.15)
  expect_ratio(se(total(quietly(suppressMessages(as.svrepdesign(imp))))), total_of(imp), 0.15)
})

test_that("supplied replicates that know certainty units hold the other fractions too", {
  bootstrap <- withr::with_seed(
    1,
    as.svrepdesign(declared, type = "mrbbootstrap", replicates = 300)
  )
  design <- supplied(weights(bootstrap, "analysis"), type = "bootstrap")
  found <- recover_sampling_fractions(own_replicates(design), firms$w)
  expect_lt(max(abs(found$sampling_fractions - 1 / firms$w)), 0.03)
  expect_null(found$caveat)
  expect_no_warning(svytotal(~y, by_size$regression(design)))
})

test_that("the fractions of lonely PSUs are what survey's variance leaves out", {
  data <- data.frame(stratum = rep(1:3, c(8, 4, 2)), psu = rep(1:7, each = 2), id = 1:14, w = 2)
  data$psu[13:14] <- 7
  data <- transform(data[-1, ], psus = c(8, 2, 5)[stratum], units = 4)
  # The variance of a total that one row holds alone is the share of that row's variance that is
  # kept.
  kept <- function(design) {
    alone <- diag(1 / weights(design))
    vapply(seq_len(nrow(data)), function(row) se(svytotal(alone[, row], design))^2, 0)
  }
  for (design in list(
    svydesign(~psu, strata = ~stratum, weights = ~w, data = data),
    svydesign(~psu, strata = ~stratum, fpc = ~psus, data = data),
    svydesign(~ psu + id, strata = ~stratum, fpc = ~ psus + units, data = data)
  )) {
    for (option in c("certainty", "remove")) {
      for (stages in list(FALSE, TRUE, 1)) {
        withr::local_options(survey.lonely.psu = option, survey.ultimate.cluster = stages)
        expect_equal(sampling_fractions(design), 1 - kept(design))
      }
    }
  }
  withr::local_options(survey.ultimate.cluster = FALSE, survey.lonely.psu = "adjust")
  expect_equal(sampling_fractions(lonely), 0)

  # The other strata's average knows nothing of the nonresponse among the lonely.
  withr::local_options(survey.lonely.psu = "average")
  only_large <- update(lonely, y = ifelse(size == "all", y, 1))
  imp <- svyimpute_regression(y ~ x, only_large, by = ~size)
  expected <- total_of(svyimpute_regression(y ~ x, declared, by = ~size))
  expect_ratio(se(svytotal(~y, imp)), expected, 1e-6)
  expect_ratio(se(svytotal(~y, imp, variance = "jackknife")), expected, 1e-6)
})

test_that("no option for lonely PSUs changes a design that has none", {
  imp <- by_size$regression(declared)
  errors <- function() {
    of <- function(variance) se(svytotal(~y, imp, variance = variance))
    vapply(c("linearization", "jackknife", "bootstrap"), of, 0)
  }
  expected <- errors()
  for (option in c("certainty", "remove", "adjust", "average")) {
    withr::local_options(survey.lonely.psu = option)
    expect_equal(errors(), expected)
  }
})

for_each(
  each_method[names(each_method) != "mc"],
  "a census of strata of one has the variance of any census",
  function(impute, name) {
    data <- transform(make_sample(), w = 1)
    error_on <- function(design) {
      se(quietly(svytotal(reformulate(item_of(name)), impute(design, seed = 1))))
    }
    withr::local_options(survey.lonely.psu = "certainty")
    expect_ratio(
      error_on(svydesign(~1, strata = ~id, weights = ~w, data = data)),
      error_on(census(data))
    )
  }
)
