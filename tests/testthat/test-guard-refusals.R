data <- make_sample()
design <- clustered(data)

for_each(
  each_method[c("mc", "regression", "mr")],
  "predictions refuse what is not linear in them",
  function(impute, name) {
    imp <- impute(design, seed = 1)
    for (formula in list(~ I(y > 22), ~ log(y), ~ I(y^2), ~ I(y > 21.9 & y < 22.1))) {
      expect_fails(svymean(formula, imp), "refused", "`y`", "svyimpute_pmm()")
      expect_same_result(
        svymean(formula, imp, variance = "naive"),
        svymean(formula, completed_design(imp))
      )
    }
    expect_fails(svymean(~x, subset(imp, y > 22)), "refused")
    expect_fails(svytable(~ I(y > 22), imp), "refused")
    expect_fails(svyglm(x ~ y, imp), "refused", "regressor")
    expect_cautions(svyquantile(~y, imp, 0.5), "biased", "quantiles")
    expect_gt(se(svymean(~ I(y * x - 2), imp)), 0)
  }
)

test_that("an association of separately imputed items is refused, but not their sum or ratio", {
  imp <- svyimpute_pmm(y + y2 + flag ~ x + z, design, seed = 1)
  expect_fails(svymean(~ I(y * y2), imp), "refused", "`y` and `y2`")
  expect_fails(svyglm(y ~ y2, imp), "refused")
  expect_fails(svyby(~y, ~flag, imp, svymean), "refused")
  expect_fails(svychisq(~ flag + I(y > 22), imp), "refused")
  expect_fails(svytable(~ flag + I(y > 22), imp), "refused")
  expect_equal(se(svymean(~ I(y + y2), imp))^2, sum(vcov(svymean(~ y + y2, imp))))
  expect_gt(se(svyratio(~y, ~y2, imp)), 0)
})

test_that("an association stands if the items always share a donor", {
  expect_fails(svymean(~ I(y * y2), svyimpute_nn(y + y2 ~ x, design)), "refused")
  together <- transform(make_sample(missing = 0), y = data$y, y2 = ifelse(is.na(data$y), NA, y2))
  together$y2 <- 3 + 2 * together$y
  for (impute in list(svyimpute_nn, svyimpute_hotdeck)) {
    imp <- impute(y + y2 ~ grp, clustered(together), seed = 1)
    # The relation is exact in every donor, so imputing must add no variance to it.
    expect_lt(max(se(svyglm(y2 ~ y, imp))), 1e-10)
  }
})

test_that("an imputed regressor needs the outcome in its model", {
  expect_fails(svyglm(z ~ y, svyimpute_pmm(y ~ x, design)), "refused", "without the outcome", "`z`")
  expect_gt(min(se(svyglm(z ~ y, svyimpute_pmm(y ~ x + z, design)))), 0)
  chained <- quietly(svyimpute_pmm(y2 ~ y + z, svyimpute_pmm(y ~ x, design, seed = 1), seed = 1))
  expect_gt(min(se(quietly(svyglm(y ~ y2, chained)))), 0)
  expect_gt(se(svymean(~ I(y * y2), chained)), 0)
  expect_fails(svyglm(y2 ~ y, chained), "refused", "without the outcome")
})
