test_that("a class and its item have the variance of their pseudo-values", {
  data <- transform(make_sample(missing = 0), class = grp)
  lacks <- withr::with_seed(1, runif(240) < 0.3)
  data[lacks, c("class", "y")] <- NA
  imp <- svyimpute_regression(
    y ~ 1,
    svyimpute_hotdeck(class ~ 1, clustered(data), seed = 1),
    by = ~class
  )
  class <- filled(imp, "class")
  donor <- subset(imputations(imp), item == "class")$donor
  sum_of <- function(values) c(tapply(values, class, sum))
  answered <- sum_of(data$w * !lacks)
  means <- sum_of(ifelse(lacks, 0, data$w * data$y)) / answered
  expected <- weighted.mean(means, answered)
  psi <- ifelse(
    lacks,
    expected,
    data$y + (sum_of(data$w * lacks) / answered)[class] * (data$y - means[class])
  )
  used <- sort(unique(donor))
  psi[used] <- psi[used] + rowsum((data$w * (means[class] - expected))[lacks], donor) / data$w[used]
  expect_ratio(se(svytotal(~y, imp)), se(svytotal(unname(psi), clustered(data))))
})

chain_sample <- function(n = 200, apart = FALSE) {
  full <- data.frame(x = rnorm(n), work = runif(n) < 0.6)
  full$a <- 10 + 0.3 * full$x + 2 * full$work + rnorm(n)
  full$b <- 2 * full$a + rnorm(n, sd = 0.7)
  full$pay <- ifelse(full$work, 100 + 5 * full$x + rnorm(n, sd = 5), NA)
  data <- full
  data[runif(n) < 0.35, c("work", "a", "pay", if (!apart) "b")] <- NA
  data$b <- with_holes(data$b, 0.35 * apart)
  list(full = full, design = census(data))
}

# In a census all of the variance is the imputation's, and most of it here the first step's.
for_each(
  list(
    covariate = function(design) svymean(~b, svyimpute_pmm(b ~ a, svyimpute_pmm(a ~ x, design))),
    residuals = function(design) {
      first <- svyimpute_regression(a ~ x, design, residuals = "random")
      svymean(~b, svyimpute_regression(b ~ a, first, residuals = "random"))
    },
    predicted = function(design) {
      svymean(~b, svyimpute_regression(b ~ a, svyimpute_regression(a ~ x, design)))
    },
    difference = function(design) {
      svymean(~ I(b - 1.5 * a), svyimpute_pmm(b ~ a, svyimpute_regression(a ~ x, design)))
    },
    matched = function(design) svymean(~b, svyimpute_nn(b ~ a, svyimpute_balanced(a ~ x, design))),
    class = function(design) {
      svymean(~a, svyimpute_hotdeck(a ~ work, svyimpute_hotdeck(work ~ 1, design)))
    },
    filter = function(design) {
      asked <- svyimpute_pmm(pay ~ x, svyimpute_hotdeck(work ~ 1, design), eligible = ~work)
      svymean(~ ifelse(work, pay, 0), asked)
    },
    apart = function(design) svymean(~b, svyimpute_regression(b ~ a, svyimpute_pmm(a ~ x, design)))
  ),
  "the earlier step's variance is carried",
  function(estimate, name) {
    skip_on_cran()
    ratio <- simulated_variance_ratio(
      function() {
        sample <- chain_sample(apart = name == "apart")
        result <- quietly(estimate(sample$design))
        c(coef(result) - mean(eval(str2lang(names(result)), sample$full)), se(result))
      },
      200
    )
    # The Monte Carlo error is 0.1; without the first step these are 0.1 to 0.6.
    expect_ratio(ratio, 1, 0.3)
  }
)

filtered <- withr::with_seed(2, {
  data <- data.frame(x = rnorm(400), work = runif(400) < 0.6)
  data$pay <- ifelse(data$work, 100 + 5 * data$x + rnorm(400, 0, 5), NA)
  data[runif(400) < 0.2, c("work", "pay")] <- NA
  data
})

test_that("a filter and its follow-up move together, however they are written", {
  gate <- function(data) svyimpute_hotdeck(work ~ 1, equal_weights(data), seed = 1)
  asked <- svyimpute_pmm(pay ~ x, gate(filtered), eligible = ~work, seed = 1)
  expected <- se(svymean(~pay, subset(asked, work)))
  expect_ratio(expected, se(svymean(~pay, equal_weights(filtered), na.rm = TRUE)), 0.15)
  expect_ratio(se(svymean(~pay, asked, na.rm = TRUE)), expected)
  expect_ratio(se(svyratio(~ ifelse(work, pay, 0), ~work, asked)), expected)
  expect_ratio(se(svyglm(pay ~ 1, asked)), expected)
  expect_ratio(se(svymean(~pay, na.omit(asked))), expected)
  expect_ratio(
    se(svymean(~pay, svyimpute_pmm(pay ~ x, subset(gate(filtered), work), seed = 1))),
    expected
  )
  raised <- quietly(svyimpute_pmm(
    pay ~ x + work,
    gate(transform(filtered, pay = pay + 1e4)),
    eligible = ~work,
    seed = 1
  ))
  expect_ratio(se(svymean(~pay, subset(raised, work))), expected, 1e-6)
})

test_that("a total and the sum of its parts have one standard error", {
  withr::local_seed(1)
  data <- data.frame(size = runif(400, 1, 10))
  data$total <- data$size * 100 * exp(rnorm(400, 0, 0.5))
  data$a <- data$total * runif(400, 0.6, 0.8)
  data$b <- data$total - data$a
  data[runif(400) < 0.3, c("total", "a", "b")] <- NA
  data[runif(400) < 0.1, c("a", "b")] <- NA
  ratio_imputed <- function(design) {
    svyimpute_regression(total ~ 0 + size, design, model_variance = ~size)
  }
  for (design in list(census(data), equal_weights(data))) {
    for (first in list(svyimpute_pmm(total ~ size, design), ratio_imputed(design))) {
      totals <- svytotal(~ total + I(a + b) + a + b, svyimpute_nnri(a + b ~ total, first))
      expect_ratio(
        c(se(totals)[2], se(svycontrast(totals, c(0, 0, 1, 1)))),
        rep(se(totals)[1], 2),
        0.01
      )
    }
  }
})

test_that("what cannot be carried is refused, and the route that the refusal names works", {
  sample <- withr::with_seed(1, chain_sample(600))
  design <- equal_weights(sample$design$variables)
  predicted <- svyimpute_regression(a ~ x, design)
  drawn <- svyimpute_pmm(a ~ x, design, seed = 1)
  for (call in alist(
    svyimpute_regression(b ~ I(a > 11), predicted),
    svyimpute_hotdeck(b ~ I(a > 11), predicted),
    svyimpute_hotdeck(b ~ 1, drawn, response = ~a),
    svyimpute_pmm(b ~ rank(a), drawn),
    svyimpute_mc(b + x ~ a, drawn)
  )) {
    imp <- expect_cautions(eval(call), "imputed_covariate", "`a`")
    expect_fails(svymean(~b, imp), "refused", "variance of `a`", "svyimpute_pmm()")
    expect_same_result(svymean(~x, imp), svymean(~x, design))
  }
  stepped <- expect_no_warning(svyimpute_regression(b ~ I(a > 11), drawn))
  expect_ratio(se(svymean(~b, stepped)), se(svymean(~b, design, na.rm = TRUE)), 0.15)
  # Values that follow a prediction lack its spread too.
  expect_fails(svymean(~ I(b > 25), svyimpute_pmm(b ~ a, predicted)), "refused", "through `b`")
  expect_fails(svymean(~b, svyimpute_nn(b ~ a, predicted)), "refused", "through `b`")
})

test_that("a step that cannot carry one value in thousands says so", {
  data <- withr::with_seed(1, chain_sample(2000)$full)
  data <- transform(data, a = replace(a, 1, NA), b = replace(b, 1:500, NA))
  imp <- quietly(svyimpute_mc(
    b + x ~ a,
    svyimpute_pmm(a ~ x, equal_weights(data), seed = 1),
    seed = 1
  ))
  expect_match(notes_of(svymean(~b, imp)), "cannot be carried.*too few")
})

test_that("a filter that was imputed blind to its follow-up is refused, however that is written", {
  filtered$work[which(!is.na(filtered$pay))[1:60]] <- NA
  gate <- svyimpute_hotdeck(work ~ 1, equal_weights(filtered), seed = 1)
  asked <- svyimpute_pmm(pay ~ x, gate, eligible = ~work, seed = 1)
  for (formula in c(~pay, ~ ifelse(is.na(pay), 0, pay), ~ pmax(pay, 0, na.rm = TRUE))) {
    expect_fails(svytotal(formula, asked, na.rm = TRUE), "refused", "`work` and `pay`")
  }
})
