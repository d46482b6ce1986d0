# Saves small objects under rules, with their means, for the test that they keep those. It was run
# once, from the project's root, with release 0.2.0 installed.
source("tools/common/start.R")
source("tests/testthat/helper-data.R")
source("tests/testthat/helper-rules.R")
source("tests/testthat/helper-stress.R")

set.seed(1)
holed_design <- function(data) {
  data[] <- lapply(data, function(values) replace(values, runif(60) < 0.3 & 1:60 > 25, NA))
  svydesign(~1, weights = runif(60, 1, 3), data = cbind(data, x = rnorm(60)))
}
chained <- function(...) quietly(svyimpute_chained(..., m = 2, sweeps = 2, seed = 1))
shaped <- function(shape, count, impute = chained) {
  ruled <- many_rules(shape, count, 60)
  impute(all_of(names(ruled$data)) ~ x, holed_design(ruled$data), rules = ruled$rules)
}
graded <- transform(data.frame(y = rnorm(60, 10, 3)), low = floor(y), high = ceiling(y), w = 1)
graded$y[1:20] <- NA
objects <- list(
  pieces = shaped("order", 7),
  sum = shaped("sum", 4),
  conditions = shaped("ages", 6),
  donors = shaped("ages", 6, function(...) quietly(svyimpute_nn(..., seed = 1))),
  tied = chained(. ~ x, holed_design(many_rules("order", 12, 60)$data[9:12])),
  brackets = chained(y ~ 1, unclustered(graded), rules = ~ bracket(y, low, high)),
  skips = chained(
    ever:health ~ x,
    clustered(make_smokers(80)),
    eligible = smoking_skips,
    rules = ~ cigarettes <= 75 - health
  ),
  households = chained(
    income + rent ~ x,
    clustered(make_households(30)),
    household = ~home,
    rules = list(~ income >= 5, ~ rent >= 50)
  )
)
saved <- lapply(objects, function(imp) {
  means <- quietly(svymean(reformulate(unique(imputations(imp)$item)), imp, na.rm = TRUE))
  list(imp = imp, estimates = coef(means), errors = SE(means))
})

path <- "tests/testthat/fixtures/format-2-rules.rds"
if (file.exists(path)) {
  stop(path, " exists, and must stay as it was released.")
}
saveRDS(saved, path, compress = "xz")
