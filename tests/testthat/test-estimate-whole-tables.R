# A function of the analyst's own is never taken for all groups at once, so it gives the slow way.
one_by_one <- function(estimator) function(...) estimator(...)

# Also checks that at most `alone` groups were estimated by themselves.
expect_same_table <- function(imp, formula, estimator = svymean, ..., by = ~area, alone = 0) {
  tabled <- function(estimator) with_warnings(svyby(formula, by, imp, estimator, ...))
  tables <- lapply(list(estimator, one_by_one(estimator)), tabled)
  expect_equal(tables[[1]]$warnings, tables[[2]]$warnings)
  fast <- tables[[1]]$value
  slow <- tables[[2]]$value
  expect_identical(dimnames(fast), dimnames(slow))
  expect_equal(coef(fast), coef(slow), tolerance = 1e-12)
  expect_equal(se(fast), se(slow), tolerance = 1e-7)
  fields <- c("method", "imputed", "nonresponse_share", "simulation_share", "relative_bias")
  expect_equal(about_of(fast)[fields], about_of(slow)[fields], tolerance = 1e-6)

  request <- variance_request(imp, list(...)[["variance"]] %||% "auto", list())
  groups <- grouping_recipes(imp, by, request)
  codes <- as.integer(interaction(pluck(groups, "values"), drop = TRUE))
  imp$request <- request
  arguments <- list(...)[names(list(...)) != "variance"]
  result_of <- quietly(whole_table(imp, formula, groups, codes, estimator, arguments))
  expect_equal(sum(lengths(lapply(seq_len(max(codes)), result_of)) == 0), alone)
}

with_areas <- function(data) transform(data, area = seq_len(nrow(data)) %% 7 %/% 2)

data <- with_areas(make_sample())
designs <- Filter(function(design) !has_replicates(design), each_design(data))

tabled_methods <- c(
  each_method[names(each_method) != "mc"],
  list(
    classes = function(design, ...) svyimpute_pmm(list(y ~ x, y ~ z), design, by = ~grp, ...),
    random = function(design, ...) svyimpute_regression(y ~ x, design, residuals = "random", ...),
    cells = function(design, ...) svyimpute_balanced(y ~ x, design, balance = ~grp, ...),
    landed = function(design, ...) svyimpute_hotdeck(y ~ grp, design, balanced = TRUE, ...),
    chains = function(design, ...) svyimpute_chained(y + y2 ~ x, design, by = ~grp, m = 4, ...),
    ruled = function(design, ...) svyimpute_pmm(y ~ x, design, rules = list(~ y > -50), ...)
  )
)

for_each(tabled_methods, "a table in one pass is that of its domains", function(impute, name) {
  item <- item_of(name)
  imp <- quietly(impute(designs$stratified, seed = 1))
  expect_same_table(imp, reformulate(c(item, "x")))
  expect_same_table(quietly(impute(clustered(data), seed = 1)), reformulate(item), svytotal)
})

test_that("categories, expressions, ratios and crossed groups go in one pass too", {
  data$kind <- cut(data$y, 3)
  design <- clustered(data)
  imp <- svyimpute_pmm(y ~ x + area, design, seed = 1)
  expect_same_table(imp, ~ I(y > 22) + I(y * z), by = ~ area + grp)
  expect_same_table(imp, ~ y + x, svyratio, denominator = ~ total + w)
  expect_same_table(imp, ~total, svyratio, denominator = ~y)
  expect_same_table(subset(imp, area > 0), ~y, variance = "naive", alone = 1)
  expect_same_table(svyimpute_hotdeck(kind ~ grp, design, balanced = TRUE, seed = 1), ~kind)
  asked <- svyimpute_nn(y ~ x, design, eligible = ~ z > -1, seed = 1)
  expect_same_table(asked, ~y, na.rm = TRUE)
})

test_that("a table pools its squares by household, even if another step imputed those", {
  data$home <- (seq_len(nrow(data)) + 1) %/% 2
  data$rent <- replace(data$x[2 * data$home - 1], data$home %% 5 == 0, NA)
  data$size <- nrow(data) * 1.25
  imp <- svyimpute_nn(
    rent ~ z,
    svydesign(~1, fpc = ~size, data = data),
    household = ~home,
    seed = 1
  )
  expect_same_table(svyimpute_regression(y ~ x, imp), ~y)
  expect_same_table(svyimpute_pmm(y ~ x, imp, seed = 1), ~y)
})

test_that("a chain with more groups than parameters gives each its own variance", {
  data <- transform(data, area = seq_along(x) %% 12, flag = y > 22, other = y2 > median(y2, TRUE))
  imp <- svyimpute_chained(flag + other ~ x, clustered(data), m = 4, seed = 1)
  expect_same_table(imp, ~flag)
})

for_each(designs, "a table in one pass has the design's variance", function(design, name) {
  imp <- quietly(svyimpute_pmm(y ~ x + area, design, seed = 1))
  expect_same_table(imp, ~y)
})

for_each(
  each_method[c("chained", "pmm", "regression")],
  "weights may change",
  function(impute, name) {
    imp <- calibrate(quietly(impute(clustered(data), seed = 1)), ~z, c(3000, 100))
    expect_same_table(imp, ~y)
  }
)

test_that("lonely PSUs are treated in each group as in its domain", {
  lonely <- clustered(data[data$psu != data$psu[1], ])
  for (option in c("adjust", "average")) {
    withr::local_options(survey.lonely.psu = option)
    expect_same_table(svyimpute_nn(y ~ x + area, lonely, seed = 1), ~y)
  }
})

test_that("groups that one pass cannot judge are estimated, or refused, by themselves", {
  design <- clustered(data)
  predicted <- svyimpute_regression(y ~ x + area, design)
  expect_error(svyby(~ I(y^2), ~area, predicted, svymean), class = "svyimpute_error_refused")
  both <- svyimpute_nn(y + y2 ~ x + area, design, seed = 1)
  expect_same_table(both, ~y, svyratio, denominator = ~y2, alone = 4)
  expect_same_table(both, ~ I(y - mean(x)), alone = 4)
  counts <- quietly(svyimpute_nn(y ~ x, update(designs$stratified, one = 1e3), seed = 1))
  found <- svyby(~one, ~stratum, counts, svytotal)
  expect_equal(se(found), se(svyby(~one, ~stratum, completed_design(counts), svytotal)))
})

test_that("a table warns as its domains would", {
  shifted <- clustered(with_areas(make_sample(1200)))
  shifted <- update(shifted, y = y + 6 * (area == 1))
  for (impute in each_method[c("pmm", "chained")]) {
    imp <- impute(shifted, seed = 1)
    expect_warning(svyby(~y, ~area, imp, svymean), class = "svyimpute_warning_omitted")
  }
})
