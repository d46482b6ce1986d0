data <- transform(make_sample(), count = c(400, 160, 80, 50, 40, 40)[stratum])
finite <- svydesign(~1, strata = ~stratum, fpc = ~count, data = data)

test_that("built replicates are survey's", {
  imp <- each_method$pmm(clustered(data), seed = 1)
  built <- function(...) as.svrepdesign(clustered(data), ..., mse = TRUE)
  expect_same_result(
    svymean(~x, imp, variance = "BRR"),
    svymean(~x, built(type = "Fay", fay.rho = 0.5))
  )
  expect_same_result(
    svymean(~x, imp, variance = "BRR", fay.rho = 0),
    svymean(~x, built(type = "BRR"))
  )
  expect_same_result(svyglm(x ~ z, imp, variance = "jackknife"), svyglm(x ~ z, built(type = "JKn")))
  expect_same_result(
    svymean(~x, imp, variance = "bootstrap", replicates = 30),
    svymean(~x, withr::with_seed(1, built(type = "subbootstrap", replicates = 30)))
  )
})

test_that("units that a subset dropped before imputing still count", {
  imp <- each_method$pmm(subset(clustered(data), psu > 1), seed = 1)
  for (variance in c("BRR", "jackknife")) {
    expect_equal(se(svytotal(~y, imp, variance = variance)), se(svytotal(~y, imp)))
  }
})

for_each(
  each_method[c("regression", "hotdeck", "pmm", "nnri")],
  "a jackknife's fpc does not shrink the nonresponse variance",
  function(impute, name) {
    total <- function(design, ...) {
      se(svytotal(reformulate(item_of(name)), impute(design, seed = 1), ...))
    }
    expected <- total(finite)
    expect_ratio(total(finite, variance = "jackknife"), expected, 0.005)
    expect_ratio(
      total(as.svrepdesign(finite, type = "JKn", mse = TRUE)),
      expected,
      0.02
    )
    expect_ratio(total(finite, variance = "berger"), expected, 0.03)
  }
)

test_that("sampling fractions are recovered from a jackknife, or doubted aloud", {
  fractions <- function(design) {
    recover_sampling_fractions(own_replicates(design), design_weights(design))
  }
  expect_equal(fractions(as.svrepdesign(finite, type = "JKn"))$sampling_fractions, 40 / data$count)
  expect_equal(
    fractions(as.svrepdesign(
      svydesign(~psu, fpc = rep(30, 240), data = data),
      type = "JK1"
    ))$sampling_fractions,
    0.4
  )
  expect_equal(
    fractions(calibrate(as.svrepdesign(clustered(data)), ~x, c(3000, 0))),
    list(sampling_fractions = 0)
  )
  bootstrap <- withr::with_seed(1, as.svrepdesign(finite, type = "bootstrap", replicates = 10))
  expect_cautions(svymean(~y, each_method$pmm(bootstrap)), "fpc", "cannot be recovered")
  undeclared <- each_method$hotdeck(svydesign(
    ~1,
    strata = ~stratum,
    weights = weights(finite) / 4 + 0.75,
    data = data
  ))
  expect_cautions(svymean(~y, undeclared, variance = "berger"), "fpc", "Declare `fpc`")
})

test_that("items that are missing together have correlated errors in a census", {
  data$copy <- 2 * data$y + 1
  for (impute in list(svyimpute_regression, svyimpute_nn, svyimpute_hotdeck)) {
    variance <- vcov(svytotal(~ y + copy, impute(y + copy ~ grp, census(data), seed = 1)))
    expect_equal(cov2cor(variance)[1, 2], 1, tolerance = 1e-6)
  }
})

test_that("lonely PSUs follow survey's options", {
  lonely <- clustered(transform(data, psu = pmax(psu, 2)))
  imp <- each_method$regression(lonely)
  expect_error(svymean(~y, imp), "only one PSU")
  expect_fails(svymean(~y, imp, variance = "bootstrap"), "replicates", "only one PSU")
  for (option in c("adjust", "average", "certainty", "remove")) {
    withr::local_options(survey.lonely.psu = option)
    expect_same_result(
      svymean(~x, subset(imp, stratum < 5)),
      svymean(~x, subset(lonely, stratum < 5))
    )
    expect_ratio(
      se(svymean(~y, imp, variance = "bootstrap", replicates = 2000)),
      se(svymean(~y, imp)),
      0.06
    )
  }
})

test_that("replicates that cannot be built say why", {
  calibrated <- each_method$pmm(calibrate(clustered(data), ~x, c(3000, 0)))
  expect_fails(
    svymean(~y, calibrated, variance = "BRR"),
    "calibrated",
    "as.svrepdesign() before calibrate()"
  )
  expect_fails(
    svymean(~y, each_method$pmm(unclustered(data)), variance = "BRR"),
    "replicates",
    "two PSUs"
  )
  expect_fails(
    svymean(~y, each_method$pmm(as.svrepdesign(clustered(data))), variance = "BRR"),
    "design",
    "JKn"
  )
  expect_fails(
    svymean(~y, each_method$pmm(clustered(data)), variance = "berger"),
    "design",
    "one-stage"
  )
  expect_fails(
    svymean(~y, each_method$pmm(unclustered(transform(data, w = w / 10))), variance = "berger"),
    "weights",
    "below 1"
  )
})

test_that("a replicate with no respondent in a class, or an empty domain, is never silent", {
  data$class <- data$psu %in% 1:2
  data$y[data$psu == 2] <- NA
  imp <- svyimpute_regression(y ~ 1, clustered(data), by = ~class)
  expect_cautions(
    svymean(~y, imp, variance = "jackknife"),
    "replicate_failed",
    "1 of 12",
    "\"TRUE\""
  )
  expect_cautions(
    svymean(~x, subset(imp, psu == 3), variance = "jackknife"),
    "replicate_dropped",
    "1 of 12"
  )
})

test_that("the bootstrap is rescaled within strata of any size and sampling fraction", {
  withr::local_seed(3)
  data <- data.frame(h = c(rep(1:20, each = 15), rep(21:23, each = 2)), x = rnorm(306))
  data$y <- replace(50 + data$x + rnorm(306), seq(2, 300, 4), NA)
  data$y[301:306] <- c(40, 60, 42, 58, 45, 55)
  data$w <- rep(c(10, 200), c(300, 6))
  data$size <- c(rep(c(15, 30, 150, 600), each = 75), rep(5, 6))
  for (design in list(
    svydesign(~1, strata = ~h, weights = ~w, data = data),
    svydesign(~1, strata = ~h, fpc = ~size, data = data)
  )) {
    imp <- svyimpute_regression(y ~ x, design, seed = 1)
    expect_ratio(
      se(svytotal(~y, imp, variance = "bootstrap", replicates = 1500)),
      se(svytotal(~y, imp)),
      0.06
    )
  }
})

for_each(each_design(data), "every estimator works in a domain", function(design, name) {
  imp <- subset(quietly(svyimpute_pmm(y + flag ~ x + grp, design, seed = 1)), x > -0.5)
  file <- suppressWarnings(subset(
    completed_design(quietly(svyimpute_pmm(y + flag ~ x + grp, design, seed = 1))),
    x > -0.5
  ))
  expect_equal(c(dim(imp), degf(imp)), c(dim(file), degf(file)))
  expect_equal(weights(imp, "sampling"), weights(file, "sampling"))
  # Rows without weight keep their NA, which survey cannot pass over.
  file$variables[is.na(file$variables$y), "y"] <- 0
  file$variables[is.na(file$variables$flag), "flag"] <- FALSE
  for (call in alist(
    coef(svymean(~y, d)),
    coef(svyby(~y, ~grp, d, svytotal)),
    coef(svyratio(~y, ~total, d)),
    coef(svyquantile(~y, d, 0.5)),
    coef(svyglm(y ~ x, d)),
    numbers(svyttest(y ~ I(grp == "a"), d)$estimate),
    numbers(svytable(~ flag + grp, d)),
    numbers(svyciprop(~flag, d)),
    numbers(SE(svyglm(z ~ x, d)))
  )) {
    expect_equal(
      suppressWarnings(eval(call, list(d = imp))),
      suppressWarnings(eval(call, list(d = file))),
      tolerance = 1e-6
    )
  }
  expect_equal(svychisq(~ flag + grp, imp)$parameter[["ddf"]], degf(file))
})
