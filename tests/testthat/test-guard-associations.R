data <- make_sample()
design <- clustered(data)

test_that("an association of separately imputed items is refused, but not their sum or ratio", {
  imp <- svyimpute_pmm(y + y2 + flag ~ x + z, design, seed = 1)
  expect_fails(svymean(~ I(y * y2), imp), "refused", "`y` and `y2`")
  expect_fails(svyglm(y ~ y2, imp), "refused")
  expect_fails(svyby(~y, ~flag, imp, svymean), "refused")
  expect_fails(svychisq(~ flag + I(y > 22), imp), "refused")
  expect_fails(svytable(~ flag + I(y > 22), imp), "refused")
  expect_equal(se(svymean(~ I(y + y2), imp))^2, sum(vcov(svymean(~ y + y2, imp))))
  expect_ratio(se(svyratio(~y, ~y2, imp)), se(svycontrast(svytotal(~ y + y2, imp), quote(y / y2))))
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

related <- withr::with_seed(1, {
  related <- data.frame(z = rnorm(4000), b = rnorm(4000), area = sample(1000, 4000, TRUE))
  related$a <- 0.8 * related$b + 0.6 * rnorm(4000)
  related$g <- ifelse(related$b > 0, "hi", "lo")
  related$pay <- 10 * (related$g == "hi") + rnorm(4000)
  related[c("a", "b", "g")] <- lapply(related[c("a", "b", "g")], with_holes)
  related
})

expect_near <- function(result, truth) {
  expect_lt(
    max(abs(tail(coef(result), length(truth)) - truth) / tail(se(result), length(truth))),
    3
  )
}

test_that("one item drawn from another serves only if whoever lacks the first lacks the second", {
  in_order <- function(data) {
    svyimpute_pmm(b ~ a + z, svyimpute_pmm(a ~ z, equal_weights(data), seed = 1), seed = 1)
  }
  for (formula in c(a ~ b, b ~ a)) {
    expect_fails(svyglm(formula, in_order(related)), "refused", "`a` and `b`")
  }
  # Rows that lack only b are spoilt too, by the rows that its model was fitted on.
  expect_fails(
    svyglm(b ~ a, subset(update(in_order(related), id = 1:4000), id %in% which(!is.na(related$a)))),
    "refused"
  )
  expect_near(svyglm(a ~ b, in_order(transform(related, b = ifelse(is.na(a), NA, b)))), 0.8)
})

test_that("the steps that the refusal names keep the association", {
  design <- equal_weights(transform(related, x = z))
  refusal <- expect_error(
    svyglm(a ~ b, svyimpute_pmm(a + b ~ x, design)),
    class = "svyimpute_error_refused"
  )
  steps <- grep("imp <-", strsplit(conditionMessage(refusal), "\n")[[1]], value = TRUE)
  for (verb in c("svyimpute_nn", "svyimpute_pmm")) {
    withr::with_seed(1, eval(parse(text = sub("svyimpute_nn", verb, steps))))
    expect_near(svyglm(a ~ b, imp), 0.8)
  }
})

test_that("an imputed group needs the outcome in its model, whatever the estimator", {
  blind <- svyimpute_hotdeck(g ~ 1, equal_weights(related), seed = 1)
  for (call in alist(
    svyby(~pay, ~g, blind, svymean),
    svymean(~pay, subset(blind, g == "hi")),
    svytotal(~ I(pay * (g == "hi")), blind),
    svyquantile(~pay, subset(blind, g == "hi"), 0.5),
    svyttest(pay ~ g, blind),
    svytable(pay ~ g, blind),
    svyglm(pay ~ g, blind)
  )) {
    expect_fails(eval(call), "refused", "without the outcome `pay`", "svyimpute_nn()")
  }
  for (impute in c(svyimpute_pmm, svyimpute_nn)) {
    expect_near(
      svyby(~pay, ~g, impute(g ~ pay, equal_weights(related), seed = 1), svymean),
      c(10, 0)
    )
  }
})

test_that("a variable is in the model by its values, not by its name", {
  design <- equal_weights(related)
  expect_fails(svyglm(pay ~ a, svyimpute_hotdeck(a ~ I(pay > 0), design)), "refused")
  expect_fails(svyglm(z ~ a, update(svyimpute_pmm(a ~ z, design), z = pay)), "refused")
  imp <- svyimpute_pmm(a ~ exp(pay / 10), design, seed = 1)
  expect_ratio(se(svyglm(wage ~ a, update(imp, wage = pay))), se(svyglm(pay ~ a, imp)))
})

test_that("every area with an imputed row is judged, however small", {
  imp <- svyimpute_pmm(a + b ~ z, equal_weights(related), seed = 1)
  refused <- vapply(
    1:40,
    function(k) inherits(try(svytotal(~ I(a * b * (area == k)), imp), silent = TRUE), "try-error"),
    NA
  )
  expect_equal(refused, 1:40 %in% related$area[is.na(related$a + related$b)])
  expect_cautions(svymean(~ I(a * (pay > 5)), imp), "omitted", "`pay > 5` predicts `a`")
})

test_that("a few rows at fault get a note, and a variance that is still right", {
  data <- data.frame(g = replace(gl(2, 1, 5000), 1, NA), y = withr::with_seed(1, rnorm(5000)))
  imp <- svyimpute_hotdeck(g ~ 1, equal_weights(data), seed = 1)
  expect_match(svyttest(y ~ g, imp)$method, "too few")
  expect_ratio(se(svyglm(y ~ g, imp)), se(svyglm(y ~ g, completed_design(imp))), 0.002)

  # One row apart, the two are missing together and share their donors.
  together <- transform(related, b = ifelse(is.na(a), NA, a + z))
  single <- which(!is.na(together$a))[1]
  slope <- function(data) svyglm(b ~ a, svyimpute_nn(a + b ~ area, equal_weights(data), seed = 1))
  nearly <- slope(transform(together, b = replace(b, single, NA)))
  expect_match(notes_of(nearly), "too few")
  expect_ratio(se(nearly), se(slope(together)), 0.01)
})
