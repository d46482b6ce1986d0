data <- make_sample()
imp <- svyimpute_pmm(y ~ x + grp, clustered(data), seed = 1)

test_that("a subset is a domain, even one that imputed values define", {
  expect_equal(se(svytotal(~y, subset(imp, grp == "a"))), se(svytotal(~ I(y * (grp == "a")), imp)))
  expect_equal(se(svytotal(~x, subset(imp, y > 22))), se(svytotal(~ I(x * (y > 22)), imp)))
  expect_same_result(svymean(~y, imp[data$grp == "a", ]), svymean(~y, subset(imp, grp == "a")))
  nested <- subset(subset(imp, grp == "a"), x > mean(x))
  expected <- subset(subset(completed_design(imp), grp == "a"), x > mean(x))
  expect_equal(dim(nested), dim(expected))
  expect_equal(degf(nested), degf(expected))
  expect_equal(as.data.frame(nested)$y, expected$variables$y)
})

test_that("derived variables follow the item, through overwriting and through saving", {
  cutoff <- 22
  twice <- function(values) 2 * values
  derived <- update(
    imp,
    high = twice(y) > 2 * cutoff,
    y = log(y),
    label = factor(high, labels = c("no", "yes"))
  )
  cutoff <- 0
  derived <- unserialize(serialize(derived, NULL))
  expect_equal(
    se(svymean(~ high + label + y, derived)),
    se(svymean(~ I(y > 22) + I(y >= 22) + log(y), imp))
  )
  expect_equal(filled(derived), log(filled(imp)))
  expect_equal(se(svymean(~copy, update(imp, copy = y))), se(svymean(~y, imp)))
})

test_that("an expression that is not row-wise is refused only if it reads imputed values", {
  for (expression in expression(
    y - mean(y),
    rank(y),
    y > median(y),
    cut(y, 3),
    cumsum(y),
    y / max(y),
    pmin(y, quantile(y, 0.95)),
    ave(y, grp)
  )) {
    expect_fails(eval(bquote(update(imp, new = .(expression)))), "not_row_wise")
  }
  expect_fails(svymean(~ I(y - mean(y)), imp), "not_row_wise")
  expect_equal(filled(update(imp, centred = x - mean(x)), "centred"), data$x - mean(data$x))
})
