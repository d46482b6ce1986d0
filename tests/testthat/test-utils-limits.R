test_that("an identifier used as a factor is refused", {
  design <- unclustered(transform(make_sample(2500), id = factor(id)))
  for (impute in list(svyimpute_mc, svyimpute_regression, svyimpute_pmm, svyimpute_nn)) {
    expect_fails(impute(y ~ x + id, design), "limit", "`id`", "2,000")
  }
  expect_fails(svymean(~id, svyimpute_regression(y ~ x, design)), "limit", "`id`")
})

test_that("too many refits or fractional rows are refused, and the rest still works", {
  design <- unclustered(make_sample(48000))
  imp <- svyimpute_mr(y ~ x, design, type = "fractional")
  for (variance in c("berger", "jackknife")) {
    expect_fails(svymean(~y, imp, variance = variance), "limit", "20,000", "linearization")
  }
  expect_fails(svymean(~ log(y), imp), "limit", "50,000,000", "balanced")
  expect_fails(svyquantile(~y, imp, 0.5), "limit")
  expect_fails(imputations(imp), "limit")
  expect_same_result(svymean(~y, imp), svymean(~y, svyimpute_mr(y ~ x, design)))
  # Drawn values are never refitted.
  drawn <- svyimpute_pmm(y ~ x, design)
  expect_ratio(
    se(svymean(~y, drawn, variance = "berger")),
    se(svymean(~y, drawn)),
    0.06
  )
})
