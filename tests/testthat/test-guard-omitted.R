design <- unclustered(make_sample(900))

for_each(
  list(
    mc = svyimpute_mc,
    regression = svyimpute_regression,
    mr = svyimpute_mr,
    pmm = svyimpute_pmm,
    nn = svyimpute_nn
  ),
  "a variable that matters and was left out warns once",
  function(impute, name) {
    imp <- impute(y ~ x, if (name == "mc") clustered(make_sample(2400)) else design, seed = 1)
    expect_cautions(svyby(~y, ~grp, imp, svymean), "omitted", "`grp` predicts `y`", "`by`")
    expect_cautions(svymean(~y, subset(imp, grp == "a")), "omitted")
    expect_cautions(svyglm(y ~ x + grp, imp), "omitted", "`grp`")
    expect_no_warning(svyby(~y, ~grp, imp, svymean, variance = "naive"))
    expect_no_warning(svyglm(y ~ x + I(x > 0), imp))
  }
)

test_that("a variable that is only in the response model still warns", {
  expect_cautions(
    svyby(~y, ~grp, svyimpute_regression(y ~ x, design, response = ~grp), svymean),
    "omitted"
  )
})

test_that("a variable that was used, or has no effect, is quiet", {
  imp <- svyimpute_regression(y ~ x, design, by = ~grp)
  expect_no_warning(svyby(~y, ~grp, update(imp, late = grp == "c") |> subset(!late), svymean))
  fired <- vapply(
    1:100,
    function(seed) {
      noise <- withr::with_seed(seed, runif(900) < 0.5)
      inherits(tryCatch(svymean(~y, imp[noise, ]), warning = identity), "svyimpute_warning_omitted")
    },
    NA
  )
  expect_lt(sum(fired), 5)
})
