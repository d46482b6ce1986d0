imp <- svyimpute_pmm(y ~ x + grp, clustered(), seed = 1)

test_that("intervals are Woodruff's, on the honest variance of the distribution function", {
  found <- svyquantile(~y, imp, 0.5)
  share <- svymean(~ as.numeric(y <= coef(found)), imp)
  limits <- svyquantile(~y, completed_design(imp), confint(share, df = degf(imp)), ci = FALSE)
  expect_equal(numbers(confint(found)), numbers(coef(limits)))
})

test_that("only an interval that was asked for is warned of", {
  expect_cautions(svyquantile(~y, imp, 0.99), "interval")
  expect_no_warning(svyquantile(~y, imp, 0.99, ci = FALSE))
})

test_that("missing values are an error, unless they have no weight", {
  data <- transform(make_sample(), w = w * !is.na(y2))
  design <- as.svrepdesign(clustered(data))
  expect_fails(svyquantile(~y, svyimpute_pmm(flag ~ x, design), 0.5), "incomplete", "na.rm")
  expect_same_result(
    svyquantile(~y2, svyimpute_pmm(flag ~ x, design), 0.5),
    svyquantile(~y2, design, 0.5, na.rm = TRUE)
  )
})

test_that("every interval type is survey's when the imputed values carry no noise", {
  data <- make_sample()
  data$y[data$grp == "a" & !is.na(data$y)] <- 22
  data$y[data$grp != "a"] <- 20 + data$x[data$grp != "a"]
  exact <- svyimpute_hotdeck(y ~ grp, clustered(data))
  for (type in c("mean", "beta", "xlogit", "asin")) {
    run <- function(design, ...) {
      unclass(svyquantile(
        ~y,
        design,
        c(0.3, 0.5),
        alpha = 0.1,
        interval.type = type,
        qrule = "hf7",
        ...
      ))$y
    }
    expect_equal(run(exact), run(completed_design(exact)))
    expect_equal(run(exact, ci = FALSE), run(completed_design(exact), ci = FALSE))
  }
  expect_fails(svyquantile(~y, imp, 0.5, interval.type = "score"), "refused", "Woodruff")
})
