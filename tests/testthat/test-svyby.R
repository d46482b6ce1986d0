data <- make_sample()
imp <- svyimpute_pmm(
  y + flag ~ x + grp,
  svydesign(~1, strata = ~stratum, fpc = rep(90, 240), data = data),
  seed = 1
)

test_that("the table is survey's, with each domain's own standard error", {
  for (arguments in list(
    list(),
    list(vartype = c("se", "ci")),
    list(keep.var = FALSE),
    list(deff = TRUE),
    list(drop.empty.groups = FALSE)
  )) {
    run <- function(design) {
      as.data.frame(do.call(
        svyby,
        c(list(~ x + z, ~ grp + factor(grp == "a"), design, svymean), arguments)
      ))
    }
    expect_equal(
      run(imp),
      run(completed_design(imp)),
      ignore_attr = c("call", "svyby", "imputation")
    )
  }
  expect_equal(se(svyby(~y, ~grp, imp, svytotal))[2], se(svytotal(~y, subset(imp, grp == "b"))))
  expect_equal(
    se(svyby(~y, ~grp, imp, svyquantile, quantiles = 0.5))[2],
    se(svyquantile(~y, subset(imp, grp == "b"), 0.5))
  )
  expect_output(print(svyby(~y, ~grp, imp, svymean, variance = "naive")), "naive")
})

test_that("covariances between domains hold shared donors and the term for large fractions", {
  for (variance in c("linearization", "jackknife")) {
    found <- svyby(~ y + x, ~grp, imp, svytotal, covmat = TRUE, variance = variance)
    expected <- svytotal(
      ~ I(y * (grp == "a")) +
        I(y * (grp == "b")) +
        I(y * (grp == "c")) +
        I(x * (grp == "a")) +
        I(x * (grp == "b")) +
        I(x * (grp == "c")),
      imp,
      variance = variance
    )
    expect_equal(numbers(vcov(found)), numbers(vcov(expected)))
    expect_equal(
      se(svycontrast(found, c(1, 1, 1, 0, 0, 0))),
      se(svytotal(~y, imp, variance = variance))
    )
  }
})

test_that("covariances line up with empty groups, ratios and regressions", {
  sparse <- svyby(
    ~ y + x,
    ~ grp + I(grp == "a"),
    imp,
    svymean,
    covmat = TRUE,
    drop.empty.groups = FALSE
  )
  expect_equal(unname(sqrt(diag(vcov(sparse)))), se(sparse))
  ratios <- svyby(~y, ~grp, imp, svyratio, denominator = ~total, covmat = TRUE)
  expect_equal(unname(sqrt(diag(vcov(ratios)))), se(ratios))
  slopes <- svyby(y ~ x, ~grp, imp, svyglm, covmat = TRUE)
  expect_equal(unname(sqrt(diag(vcov(slopes)))), se(slopes))
  expect_fails(
    svyby(~y, ~grp, imp, svyquantile, quantiles = 0.5, covmat = TRUE),
    "argument",
    "`covmat`"
  )
})

test_that("groups may be imputed", {
  expect_equal(se(svyby(~x, ~flag, imp, svytotal))[2], se(svytotal(~ I(x * flag), imp)))
})

test_that("arguments without names count, and text has the same columns in every group", {
  expect_same_result(
    svyby(~y2, ~grp, imp, svymean, TRUE),
    svyby(~y2, ~grp, imp, svymean, na.rm = TRUE)
  )
  expect_same_result(
    svyby(~y, ~grp, imp, svyquantile, 0.5),
    svyby(~y, ~grp, imp, svyquantile, quantiles = 0.5)
  )
  text <- update(imp, word = letters[1 + (x > 0) + (grp != "a")])
  expect_same_result(
    svyby(~word, ~grp, text, svymean),
    svyby(~word, ~grp, update(completed_design(text), word = factor(word)), svymean)
  )
  expect_fails(svyby(~ toupper(word), ~grp, text, svymean), "argument", "different estimates")
  expect_equal(coef(svyby(~y, ~grp, imp, unwtd.count)), c(table(data$grp)))
})

test_that("a group with no values is NA, and the others stand", {
  skipped <- svyimpute_pmm(
    y ~ x + grp,
    clustered(transform(data, y = replace(y, grp == "b", NA))),
    eligible = ~ grp != "b",
    seed = 1
  )
  table <- expect_cautions(
    svyby(~y, ~grp, skipped, svymean, na.rm = TRUE, covmat = TRUE),
    "empty_group"
  )
  kept <- svyby(~y, ~grp, skipped, svymean, na.rm = TRUE, na.rm.all = TRUE, covmat = TRUE)
  expect_equal(unname(coef(table)), append(unname(coef(kept)), NA, 1))
  expect_equal(vcov(table)[-2, -2], vcov(kept))
  expect_ratio(se(kept)[2], se(svymean(~y, subset(skipped, grp == "c"))))
})

test_that("each share stays with its row", {
  table <- svyby(~y, ~grp, imp, svymean)
  expect_equal(summary(table[3:2, ])$nonresponse_share, summary(table)$nonresponse_share[3:2])
})

test_that("a table in which no row has a group is a clear error", {
  imp <- update(each_method$pmm(clustered(), seed = 1), none = NA)
  expect_fails(svyby(~y, ~none, imp, svymean, covmat = TRUE), "empty_domain")
})
