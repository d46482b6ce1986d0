impute <- function(data, ...) svyimpute_nnri(a + b + c ~ x, unclustered(cbind(data, w = 2)), ...)
parts_of <- function(imp) unname(as.matrix(as.data.frame(imp)[c("a", "b", "c")]))
rows <- function(...) setNames(as.data.frame(rbind(...)), c("x", "a", "b", "c"))

test_that("the ratio working model gives the reference case", {
  data <- data.frame(x = c(10, 20, 40, 50), a = c(6, NA, 12, NA), b = c(4, NA, 28, NA), unit = 1:4)
  imp <- svyimpute_nnri(a + b ~ x, census(data), working_model = "ratio")
  total <- svytotal(~ a + b, imp)
  expect_equal(numbers(coef(total)), c(45, 75))
  expect_equal(numbers(vcov(total)), 50.76 * c(1, -1, -1, 1))
  domain <- svytotal(~a, subset(imp, unit == 2))
  expect_equal(c(numbers(coef(domain)), se(domain)^2), c(12, 34.56))
})

test_that("both working models give their formulas on a stratified sample", {
  data <- transform(make_sample(), stratum = 1 + (total > 55) + (total > 85))
  data$count <- table(data$stratum)[data$stratum] * c(8, 2, 1)[data$stratum]
  design <- svydesign(~1, strata = ~stratum, fpc = ~count, data = data)
  w <- unname(weights(design))
  x <- data$total
  r <- !is.na(data$p1)
  z <- data$z > -0.5
  run <- function(model) svyimpute_nnri(p1 + p2 + p3 ~ total, design, working_model = model)
  cells <- subset(imputations(run("spline")), item == "p1")
  a <- r *
    (z +
      vapply(seq_along(x), function(i) sum((w * x * z)[cells$row[cells$donor == i]]), 0) / (w * x))
  variance_of <- function(values) se(svytotal(values, design))^2

  fit <- lm(p1 / total ~ splines::ns(log(total), 4), data[r, ])
  m <- x * predict(fit, data)
  s <- x^2 * tapply(residuals(fit)^2 / (1 - hatvalues(fit)), data$stratum[r], mean)[data$stratum]
  expected <- variance_of(z * m + a * ifelse(r, data$p1 - m, 0)) + sum(w * (a - z)^2 * s)
  expect_equal(se(svytotal(~p1, subset(run("spline"), z > -0.5)))^2, expected)

  m <- x *
    as.vector(tapply(data$p1[r], data$stratum[r], sum) / tapply(x[r], data$stratum[r], sum))[
      data$stratum
    ]
  s <- (data$p1 - m)^2
  s[cells$row] <- s[cells$donor] * x[cells$row] / x[cells$donor]
  expected <- variance_of(z * m) + sum(((w * a - z)^2 + (w - 1) * z) * s)
  expect_equal(se(svytotal(~p1, subset(run("ratio"), z > -0.5)))^2, expected)
})

test_that("parts add up, are not negative, and stay where reported, on random inputs", {
  withr::local_seed(1)
  for (case in 1:40) {
    parts <- matrix(rexp(120) * rbinom(120, 1, 0.7), 40)
    parts[1:2, ] <- 1:6
    data <- setNames(
      data.frame(rowSums(parts), replace(parts, runif(120) < 0.3 & row(parts) > 2, NA)),
      c("x", "a", "b", "c")
    )
    found <- parts_of(impute(data))
    expect_equal(rowSums(found), data$x)
    expect_gte(min(found), 0)
    expect_identical(found[!is.na(data[-1])], parts[!is.na(data[-1])])
    expect_equal(rowSums(parts_of(impute(data, partial = "replace"))), data$x)
  }
})

test_that("the parts' sum has the variance of the known total", {
  data <- make_sample()
  data[1:30, c("p1", "p2")] <- NA
  design <- svydesign(~1, fpc = rep(400, 240), data = data)
  imp <- svyimpute_nnri(p1 + p2 + p3 ~ total, design, eligible = ~TRUE)
  expected <- se(svytotal(~total, imp))
  expect_equal(sqrt(sum(vcov(svytotal(~ p1 + p2 + p3, imp)))), expected)
  expect_equal(se(svytotal(~ I(p1 + p2 + p3), imp)), expected)
  expect_equal(se(svytotal(~ p1 + log(p2 + 1), imp))[1], se(svytotal(~p1, imp)))
})

test_that("a donor's error counts once over whole and partly reported recipients", {
  withr::local_seed(1)
  donors <- data.frame(x = 1:200 + 1000, share = runif(200))
  data <- transform(donors[rep(1:200, 3), ], a = x * share, b = x * (1 - share), c = 0)
  data[201:600, c("a", "b")] <- NA
  variance <- function(data) {
    vcov(svytotal(~a, svyimpute_nnri(a + b + c ~ x, census(data), eligible = ~TRUE)))[[1]]
  }
  # Reporting c = 0 says nothing new, so it must not change the variance by much.
  expect_equal(
    variance(transform(data, c = replace(c, 401:600, NA))),
    variance(transform(data, c = replace(c, 201:600, NA))),
    tolerance = 0.05
  )
})

test_that("each rule for a partly reported row holds", {
  data <- rows(
    c(100, 100, 0, 0),
    c(200, 100, 25, 75),
    c(101, 61, NA, NA),
    c(50, 10, 15, NA),
    c(100, 100.5, NA, NA),
    c(0, NA, NA, NA),
    c(0, 0, 0, 0),
    c(1, NA, NA, NA)
  )
  # Only one donor has anything in the last two parts.
  imp <- expect_cautions(impute(data), "thin", "`b`")
  expect_equal(
    parts_of(imp)[-(1:2), ],
    rbind(c(61, 10, 30), c(10, 15, 25), c(100.5, 0, 0), 0, 0, c(1, 0, 0))
  )
  expect_equal(subset(imputations(imp), item == "c")$donor, c(2, NA, NA, NA, 1))
  replaced <- impute(data, partial = "replace")
  expect_equal(parts_of(replaced)[3, ], c(101, 0, 0))
  expect_true(as.data.frame(replaced)$a_imp[3])
})

test_that("`match` chooses the donor", {
  data <- cbind(rows(c(10, 10, 0, 0), c(90, 0, 90, 0), c(11, NA, NA, NA)), staff = c(1, 8, 7))
  expect_equal(parts_of(impute(data, match = ~staff))[3, ], c(0, 11, 0))
})

test_that("rows that break the rules are named", {
  good <- c(10, 2, 3, 5)
  lacking <- c(20, NA, NA, NA)
  imp <- expect_cautions(
    impute(rows(good, c(20, 20, 20, 20), lacking, good)),
    "inconsistent",
    "donate: 2."
  )
  expect_equal(parts_of(imp)[2:3, ], rbind(20, c(4, 6, 10)))
  expect_fails(impute(rows(good, c(10, 11, NA, NA))), "parts_exceed", "row 2")
  expect_fails(impute(rows(good, c(-1, NA, NA, NA))), "negative", "`x`", "row 2")
  expect_fails(impute(rows(good, c(5, -1, NA, NA))), "negative", "`a`", "row 2")
  expect_fails(impute(rows(good, c(NA, 1, NA, NA))), "incomplete", "`x`", "row 2")
  expect_fails(impute(rows(c(10, 10, 0, 0), c(10, 5, NA, NA))), "no_donor", "`b`, `c`", "row 2")
  expect_fails(svyimpute_nnri(p1 ~ total, clustered()), "argument", "two or more parts")
  expect_fails(each_method$nnri(clustered(), working_model = "ratio"), "design", "clustered")
})

test_that("what `match` explains is not counted as noise", {
  withr::local_seed(1)
  data <- data.frame(total = exp(3 + rnorm(2000) / 2), u = rnorm(2000))
  data$a <- with_holes(data$total * plogis(data$u + rnorm(2000) / 2), 0.4)
  imp <- svyimpute_nnri(a + b ~ total, equal_weights(transform(data, b = total - a)), match = ~u)
  # The second is not linear in the parts, so it goes by the nearest donors instead.
  expect_ratio(se(svymean(~ I(a / total), imp)), se(svymean(~ I(a / (a + b)), imp)), 0.03)
})

test_that("a part that an earlier step imputed does not pass for reported", {
  data <- make_sample()
  data$total <- data$total + 100 * is.na(data$p1)
  first <- svyimpute_hotdeck(p1 ~ 1, clustered(data), seed = 1)
  imp <- expect_cautions(
    svyimpute_nnri(p1 + p2 + p3 ~ total, first, seed = 1),
    "imputed_covariate",
    "`p1`"
  )
  expect_fails(svytotal(~p2, imp), "refused", "`p1`")
})

test_that("a matching variable that is constant, and tiny, changes no standard error", {
  design <- clustered(transform(make_sample(), one = 1, tiny = 1e-300))
  error <- function(match) {
    imp <- quietly(svyimpute_nnri(p1 + p2 + p3 ~ total, design, match = match, seed = 1))
    se(svytotal(~p1, imp))
  }
  expect_ratio(error(~ x + tiny), error(~ x + one))
})
