panel <- function(persons, waves = 2) {
  withr::local_seed(persons)
  data <- data.frame(id = rep(seq_len(persons), waves), x = rnorm(persons * waves), w = 1)
  data$y <- with_holes(10 + rnorm(persons)[data$id] + data$x + rnorm(nrow(data)))
  svydesign(~id, weights = ~w, data = data)
}

test_that("a person's sum over waves is right for any number of persons", {
  for (persons in c(64, 127, 128, 256)) {
    imp <- svyimpute_chained(y ~ x, panel(persons), household = ~id, m = 4, seed = 1)
    summed <- function(values, id) as.vector(rowsum(values, id))[match(id, sort(unique(id)))]
    imp <- update(imp, both = ave(y, id, FUN = sum), hidden = summed(y, id))
    for (design in list(imp, suppressMessages(as.svrepdesign(imp, "bootstrap", replicates = 10)))) {
      means <- svymean(~ y + both + hidden, design)
      expect_ratio(unname(coef(means)[-1]), rep(2 * coef(means)[[1]], 2))
      expect_ratio(se(means)[-1], rep(2 * se(means)[1], 2))
    }
  }
})

test_that("a call that reads other rows is refused, whatever their pattern", {
  imp <- svyimpute_pmm(y ~ x, panel(128, 4), seed = 1)
  imp <- update(imp, row = seq_along(x), pair = replace(seq_along(x), 129, 1), low = pmax(y, 11))
  # Behind these, only the probe can tell.
  total_by <- function(values, key) {
    vapply(key, function(one) sum(values[key == one]), 0)
  }
  earlier <- function(values, by) c(utils::head(values, by), utils::head(values, -by))
  above_least <- function(values) {
    least <- min(values)
    values - least
  }
  for (call in alist(
    ave(y, id),
    ave(y, row, FUN = sum),
    total_by(y, id),
    total_by(y, row %% 128),
    total_by(y, pair),
    total_by(y, row),
    earlier(y, 128),
    above_least(low),
    y * rep_len(1:2, length(y))
  )) {
    expect_fails(do.call(update, list(imp, new = call)), "not_row_wise")
  }
})

test_that("a call that goes row by row passes, and leaves R's random numbers alone", {
  imp <- svyimpute_pmm(y ~ x, panel(128), seed = 1)
  withr::local_seed(1)
  before <- .Random.seed
  larger <- svymean(~ apply(cbind(y, x + 10), 1, function(row) max(cumsum(row) / 1:2)), imp)
  expect_identical(.Random.seed, before)
  expect_ratio(se(larger), se(svymean(~ pmax(y, (y + x + 10) / 2), imp)))
})

test_that("every two units are apart in some regrouping, and none is cut", {
  withr::local_seed(1)
  for (count in c(1, 2, 128, 129, 300)) {
    units <- sample(rep(seq_len(count), 2))
    groups <- lapply(regroupings(units), function(group) units[group])
    expect_true(all(unlist(lapply(groups, table)) == 2))
    member <- vapply(groups, function(group) seq_len(count) %in% group, logical(count))
    without <- tcrossprod(matrix(member, count), matrix(!member, count))
    expect_true(all(without[row(without) != col(without)] > 0))
  }
})

test_that("tables and curves compute a variable on the units, and not on their draws", {
  imp <- svyimpute_chained(y ~ x, panel(100), household = ~id, m = 4, seed = 1)
  made <- update(imp, both = ave(y, id, FUN = sum), high = x > median(x), others = ave(x, id))
  expect_equal(
    numbers(svytable(~ I(ave(y, id, FUN = sum) > 20) + I(x > median(x)), imp)),
    numbers(svytable(~ I(both > 20) + high, made))
  )
  sizes <- svytable(~ I(y > 10) + ave(w, id, FUN = length), imp)
  expect_equal(dimnames(sizes)[2], list(`ave(w, id, FUN = length)` = "2"))
  expect_equal(svycdf(~ ave(y, id, FUN = sum), imp)[[1]](20), svycdf(~both, made)[[1]](20))
  withr::local_pdf(NULL)
  expect_no_error(quietly(svyboxplot(y ~ cut(x, 2), imp)))
  quietly(svyplot(y ~ rank(x), imp))
  expect_equal(mean(graphics::par("usr")[1:2]), 100.5)
  skip_if_not_installed("KernSmooth")
  curve <- function(formula, on) quietly(svysmooth(formula, on))[[1]]
  expect_equal(curve(y ~ ave(x, id), imp), curve(y ~ others, made))
})

test_that("svyapply() refuses a function that goes by the order of the rows", {
  imp <- svyimpute_pmm(y ~ x, panel(100), seed = 1)
  first_wave <- function(design) svymean(~y, subset(design, !duplicated(id)))
  expect_fails(svyapply(~ y + id, imp, first_wave), "refused", "update() first")
  made <- update(imp, first = !duplicated(id))
  applied <- quietly(svyapply(~ y + first, made, function(design) svytotal(~ I(y * first), design)))
  expect_ratio(
    se(applied),
    se(quietly(svytotal(~ I(y * first), made, variance = "jackknife"))),
    1e-4
  )
})
