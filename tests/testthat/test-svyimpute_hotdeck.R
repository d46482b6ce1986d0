data <- make_sample()

test_that("donors are respondents of the recipient's class, shared between items", {
  cells <- imputations(svyimpute_hotdeck(y + y2 ~ grp + I(x > 0), clustered(data), seed = 1))
  expect_equal(cells$value, ifelse(cells$item == "y", data$y[cells$donor], data$y2[cells$donor]))
  expect_equal(cells$class, paste(data$grp, data$x > 0, sep = ".")[cells$donor])
  expect_equal(cells$class, paste(data$grp, data$x > 0, sep = ".")[cells$row])
  donors <- function(cells) tapply(cells$donor, cells$row, function(donor) length(unique(donor)))
  expect_equal(max(donors(cells)), 1)
  expect_equal(
    max(donors(imputations(svyimpute_hotdeck(
      y + y2 ~ grp,
      clustered(data),
      joint = FALSE,
      seed = 1
    )))),
    2
  )
})

test_that("donors are drawn by their weights", {
  data <- data.frame(y = c(1, 2, rep(NA, 8000)), w = c(1, 3, rep(1, 8000)))
  expect_equal(
    mean(imputations(svyimpute_hotdeck(y ~ 1, unclustered(data), seed = 1))$value),
    1.75,
    tolerance = 0.01
  )
  expect_equal(
    mean(
      imputations(svyimpute_hotdeck(
        y ~ 1,
        unclustered(data),
        imputation_weights = ~1,
        seed = 1
      ))$value
    ),
    1.5,
    tolerance = 0.015
  )
})

test_that("a class's one respondent gives its own value, and no variance", {
  data <- data.frame(
    region = c("north", "south", "north", "south", "south"),
    pay = c(NA, 10, 3100, 20, NA),
    w = 2
  )
  imp <- expect_cautions(svyimpute_hotdeck(pay ~ region, unclustered(data)), "thin", "\"north\"")
  expect_equal(filled(imp, "pay")[1], 3100)
  expect_fails(svymean(~pay, imp), "refused", "\"north\"", "one donor")
  expect_ratio(
    se(svytotal(~pay, subset(imp, region == "south"))),
    se(svytotal(~ I(pay * (region == "south")), imp))
  )
})

test_that("a domain total's variance is that of the pseudo-values", {
  imp <- svyimpute_hotdeck(y ~ grp, clustered(data), seed = 1)
  cells <- imputations(imp)
  z <- data$z > 0
  m <- sapply(split(data, data$grp), function(class) weighted.mean(class$y, class$w, na.rm = TRUE))[
    data$grp
  ]
  a <- z +
    vapply(seq_along(z), function(i) sum((data$w * z)[cells$row[cells$donor == i]]), 0) / data$w
  pseudo <- z * m + ifelse(is.na(data$y), 0, a * (data$y - m))
  expected <- se(svytotal(pseudo, clustered(data)))
  expect_equal(se(svytotal(~y, subset(imp, z > 0))), expected)
  expect_equal(se(svytotal(~ I(y * (z > 0)), imp)), expected)
  expect_equal(se(svytotal(~y, subset(imp, z > 0), variance = "BRR")), expected)
})

test_that("propensity classes are equal groups of the fitted probability", {
  imp <- svyimpute_hotdeck(y ~ 1, clustered(data), response = ~ x + z, classes = 4, seed = 1)
  p <- glm.fit(
    cbind(1, data$x, data$z),
    !is.na(data$y),
    data$w,
    family = quasibinomial()
  )$fitted.values
  group <- ceiling(rank(p) / 60)
  cells <- imputations(imp)
  expect_equal(cells$class, paste("propensity", group[cells$row]))
  expect_equal(group[cells$donor], group[cells$row])
  expect_output(print(svymean(~y, imp)), "conservative")
})

test_that("a balanced draw gives donors' own values, within a few weights of the target", {
  for (seed in 1:15) {
    data <- make_sample(300, seed)
    imp <- svyimpute_hotdeck(
      y + level ~ 1,
      unclustered(data),
      balanced = TRUE,
      joint = FALSE,
      seed = seed
    )
    expect_true(all(filled(imp) %in% data$y))
    target <- function(formula) {
      coef(svymean(formula, unclustered(data), na.rm = TRUE)) * sum(data$w)
    }
    expect_lt(
      abs(coef(svytotal(~y, imp)) - target(~y)),
      max(data$w) * diff(range(data$y, na.rm = TRUE))
    )
    expect_lt(max(abs(coef(svytotal(~level, imp)) - target(~level))), 2 * max(data$w))
  }
})

test_that("a balanced factor has about the variance of the respondents' shares", {
  design <- unclustered(make_sample(3000))
  imp <- svyimpute_hotdeck(level ~ 1, design, balanced = TRUE, seed = 1)
  expect_ratio(
    se(svymean(~level, imp)),
    se(svymean(~level, design, na.rm = TRUE)),
    0.005
  )
})

test_that("draws that cannot be joint say so", {
  expect_cautions(svyimpute_hotdeck(y + y2 ~ 1, clustered(data), balanced = TRUE), "separate")
  expect_fails(
    svyimpute_hotdeck(y + y2 ~ 1, clustered(data), balanced = TRUE, joint = TRUE),
    "argument",
    "joint = FALSE"
  )
  apart <- data.frame(a = c(1, NA, NA), b = c(NA, 2, NA), w = 1)
  expect_fails(
    svyimpute_hotdeck(a + b ~ 1, unclustered(apart)),
    "no_donor",
    "`a`, `b`",
    "row 3",
    "joint = FALSE"
  )
})
