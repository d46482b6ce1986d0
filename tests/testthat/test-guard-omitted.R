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

test_that("an interaction that the model lacks warns, and one that it has is not mentioned", {
  data <- transform(make_sample(900), high = z > 0)
  design <- unclustered(transform(data, y = y + 3 * high * (grp == "a")))
  additive <- svyimpute_regression(y ~ x + grp + high, design)
  expect_cautions(svyby(~y, ~ grp + high, additive, svymean), "omitted", "grp by high")
  expect_cautions(svymean(~y, subset(additive, grp == "a" & high)), "omitted")
  expect_cautions(svyglm(y ~ x + grp * high, additive), "omitted", "`grp:high`")
  crossed <- svyimpute_regression(y ~ x + grp * high, design)
  expect_equal(notes_of(svyby(~y, ~ grp + high, crossed, svymean)), "")
  expect_equal(notes_of(svyglm(y ~ grp * high, crossed)), "")
})

test_that("a variable that the model holds only in classes is tested, and a pass is noted", {
  expect_cautions(
    svyglm(y ~ x, svyimpute_hotdeck(y ~ I(x > 0), design, seed = 1)),
    "omitted",
    "`x`"
  )
  expect_match(notes_of(svyglm(y ~ psu, svyimpute_regression(y ~ x, design))), "assumes that `psu`")
})
