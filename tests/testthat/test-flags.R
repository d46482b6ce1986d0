data <- transform(make_sample(), time = total)
design <- clustered(data)
lacking <- is.na(data$y)

# The same call, with a column of the user's in the flag's place.
with_column <- function(call) do.call(substitute, list(call, list(y_imp = quote(lacking))))

flag_calls <- alist(
  svymean(~y_imp, imp),
  svytotal(~ I(y * y_imp), imp),
  svymean(~y, subset(imp, y_imp)),
  svymean(~kept, update(imp, kept = y_imp)),
  svymean(~ vapply(y_imp, as.numeric, 0), imp),
  svyratio(~y_imp, ~total, imp),
  svyby(~y, ~y_imp, imp, svymean),
  svyby(~y_imp, ~grp, imp, svymean),
  svyglm(y_imp ~ x, imp, family = quasibinomial()),
  svyglm(y ~ x + y_imp, imp),
  svyglm(y ~ x, imp, subset = y_imp),
  svycoxph(survival::Surv(time) ~ y_imp, imp),
  svyolr(grp ~ y + y_imp, imp),
  svyciprop(~y_imp, imp),
  svykappa(~ y_imp + low, update(imp, low = x < 0)),
  svyapply(~ y + y_imp, imp, function(design) svytotal(~ I(y * y_imp), design)),
  withReplicates(imp, quote(sum(.weights * y * y_imp))),
  withReplicates(imp, function(weights, data) with(data, sum(weights * y_imp))),
  svymean(~y, calibrate(imp, ~y_imp, c(3000, 900))),
  svymean(~y2, svyimpute_pmm(y2 ~ x + y_imp, imp, seed = 1)),
  svymean(~y2, svyimpute_chained(y2 ~ x, imp, by = ~y_imp, m = 3, seed = 1)),
  svymean(~y2, svyimpute_nn(y2 ~ x, imp, eligible = ~ !y_imp, seed = 1), na.rm = TRUE),
  svymean(~y2, svyimpute_chained(y2 ~ x, imp, eligible = list(y2 = ~ !y_imp), seed = 1), TRUE),
  svymean(~y2, svyimpute_chained(y2 ~ x, imp, m = 3, rules = list(~ if (y_imp) y2 < 3), seed = 1))
)

for_each(
  list(
    pmm = svyimpute_pmm(y ~ x + grp, design, seed = 1),
    chained = svyimpute_chained(y ~ x + grp, design, m = 4, seed = 1)
  ),
  "a flag reads as the same column of the user's would",
  function(imp, name) {
    # The flag comes before any other object of its name, as a column does.
    y_imp <- rev(lacking)
    imp <- update(imp, lacking = lacking)
    design <- update(design, lacking = lacking)
    for (call in flag_calls) {
      results <- lapply(list(call, with_column(call)), function(one) quietly(eval(one)))
      expect_equal(
        numbers(coef(results[[1]])),
        numbers(coef(results[[2]])),
        label = deparse(call)[1]
      )
      expect_equal(se(results[[1]]), se(results[[2]]), label = deparse(call)[1])
    }
    expect_equal(numbers(svytable(~y_imp, imp)), numbers(svytable(~lacking, design)))
    expect_equal(svychisq(~ y_imp + grp, imp)$p.value, svychisq(~ lacking + grp, design)$p.value)
    expect_equal(svyttest(x ~ y_imp, imp)$p.value[[1]], svyttest(x ~ lacking, design)$p.value[[1]])
    expect_equal(numbers(coef(unwtd.count(~y_imp, subset(imp, y_imp)))), sum(lacking))
    withr::local_pdf(NULL)
    expect_no_error(quietly(svyplot(y ~ as.numeric(y_imp), imp)))
    expect_named(
      as.data.frame(calibrate(imp, ~y_imp, c(3000, 900))),
      c(names(data), "lacking", "y_imp")
    )
  }
)

test_that("a column of the user's keeps a flag's name", {
  imp <- quietly(svyimpute_pmm(y ~ x, clustered(transform(data, y_imp = z)), seed = 1))
  expect_equal(coef(svymean(~y_imp, imp))[[1]], weighted.mean(data$z, data$w))
  expect_equal(coef(svymean(~y_imp.1, imp))[[2]], weighted.mean(lacking, data$w))
})

test_that("a follow-up's flag is that of the release, in each draw", {
  imp <- quietly(svyimpute_chained(
    ever:health ~ x,
    clustered(make_smokers(200)),
    m = 4,
    eligible = smoking_skips,
    seed = 1
  ))
  flags <- reformulate(paste0(names(smoking_skips), "_imp"))
  expect_same_result(
    quietly(svymean(flags, imp, variance = "BRR")),
    svymean(flags, quietly(suppressMessages(as.svrepdesign(imp)))),
    1e-6
  )
})

test_that("a test of an imputed item's missingness warns once, and names the flag", {
  imp <- svyimpute_pmm(y + y2 ~ x + grp, design, seed = 1)
  absent <- function(values) is.na(values)
  for (call in alist(
    subset(imp, !is.na(y)),
    subset(imp, complete.cases(x, y)),
    subset(imp, stats::complete.cases(cbind(x, y))),
    subset(imp, !absent(y)),
    subset(update(imp, twice = 2 * y), !is.na(twice)),
    update(imp, a = is.na(y), b = rowSums(is.na(cbind(y, y2)))),
    svymean(~ I(y - is.na(y)) + is.na(y2), imp),
    svyratio(~ I(x + is.na(y)), ~ I(1 + is.na(y)), imp),
    svyby(~ ifelse(is.na(y), 0, x), ~grp, imp, svymean),
    svyglm(x ~ z, imp, subset = !is.na(y)),
    svyimpute_pmm(flag ~ x, imp, eligible = ~ !is.na(y), seed = 1)
  )) {
    expect_cautions(eval(call), "missingness", "`y_imp`")
  }
  expect_no_warning(subset(imp, !is.na(flag) & !is.na(cut(y, c(20, 25)))))
  partly <- svyimpute_pmm(y ~ x, design, eligible = ~ z > 0, seed = 1)
  expect_no_warning(subset(partly, !is.na(y)))
})

test_that("one error names every variable that is at fault", {
  imp <- svyimpute_pmm(y + y2 ~ x + grp, design, seed = 1)
  expect_fails(svymean(~ wrong + y + worse, imp), "expression", "`wrong`", "`worse`")
  expect_fails(svyratio(~wrong, ~worse, imp), "expression", "`wrong`", "`worse`")
  expect_fails(svyglm(rank(y) ~ cumsum(y2), imp), "not_row_wise", "rank(y)", "cumsum(y2)")
  expect_fails(svyvar(~ grp + level, imp), "type", "`grp`", "`level`")
  expect_fails(svyquantile(~ p1 + p2, imp, 0.5), "incomplete", "`p1`", "`p2`")
  expect_fails(
    svymean(~ I(x / 0) + I(z / 0 > 0) + exp(z * 1e4), update(imp, x = 1)),
    "not_finite",
    "x/0",
    "exp("
  )
  expect_fails(as.svrepdesign(imp), "unsupported", "`y` was", "`y2` was")
})

test_that("an item's own flag is no omitted variable, and advice can be typed without flags", {
  imp <- svyimpute_pmm(y ~ x + grp, design, seed = 1)
  expect_same_result(
    svymean(~ I(ifelse(y_imp, NA, y)), imp, na.rm = TRUE) |> unname(),
    svymean(~y, design, na.rm = TRUE) |> unname()
  )
  later <- svyimpute_regression(y2 ~ x + y_imp, imp)
  advice <- "svyimpute_chained(y + y2 ~ x + grp + is.na(y), design)"
  expect_fails(svyvar(~y2, later), "refused", advice)
  expect_s3_class(quietly(eval(str2lang(advice))), "svyimputed")
})
