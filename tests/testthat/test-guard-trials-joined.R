# `ever` leads to `packs`, and each has holes of its own. A `curve` is a square that a model lacks.
behind_filter <- function(seed, filter_curve = 0, follow_up_curve = 0) {
  withr::local_seed(seed)
  x <- rnorm(2000)
  ever <- rbinom(2000, 1, plogis(x + filter_curve * (x^2 - 1)))
  packs <- ifelse(ever == 1, 10 + 2 * x + follow_up_curve * x^2 + rnorm(2000, sd = 2), NA)
  data <- data.frame(w = 1, x, ever = with_holes(ever, 0.2))
  data$packs <- with_holes(replace(packs, is.na(data$ever), NA), 0.3)
  asked <- list(packs = ~ ever == 1)
  imp <- svyimpute_chained(ever + packs ~ x, unclustered(data), m = 5, eligible = asked, seed = 1)
  list(imp = imp, full = unclustered(data.frame(w = 1, x, ever, packs)))
}

test_that("a follow-up's own holes do not make its filter look biased", {
  biases <- vapply(
    1:5,
    function(seed) {
      about_of(expect_silent(svymean(~ever, behind_filter(seed)$imp)))$relative_bias
    },
    0
  )
  expect_lt(abs(mean(biases)), 0.25)
})

test_that("a wrong model of a filter or of a follow-up is found, at about its size", {
  expect_found <- function(world, estimate) {
    result <- expect_cautions(estimate(world$imp), "biased")
    expect_ratio(summary(result)$bias, coef(result) - coef(estimate(world$full)), 0.35)
  }
  expect_found(behind_filter(1, filter_curve = -2), function(design) {
    svymean(~ever, subset(design, abs(x) < 0.7))
  })
  expect_found(behind_filter(1, follow_up_curve = -2), function(design) {
    svymean(~packs, subset(design, x > 0 & x < 1), na.rm = TRUE)
  })
})
