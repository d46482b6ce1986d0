# Heavy rows have other values than light ones, and values are missing completely at random.
informative <- function(n = 4000) {
  data <- data.frame(w = sample(c(1, 10), n, TRUE), x = rnorm(n), total = runif(n, 50, 100))
  data$full <- rbinom(n, 1, ifelse(data$w == 1, 0.5, 0.1))
  transform(data, y = with_holes(full), tied = round(x))
}

for_each(
  list(
    pmm = function(design) svyimpute_pmm(y ~ x, design),
    nn = function(design) svyimpute_nn(y ~ x + total, design),
    ties = function(design) quietly(svyimpute_nn(y ~ tied, design, donors = 1)),
    capped = function(design) quietly(svyimpute_pmm(y ~ x, design, max_uses = 10)),
    nnri = function(design) {
      parts <- update(design, first = total * y, second = total * (1 - y))
      update(svyimpute_nnri(first + second ~ total, parts), y = first / total)
    }
  ),
  "donors stand for the population, not the sample",
  function(impute, name) {
    withr::local_seed(1)
    errors <- replicate(30, {
      data <- informative()
      mean <- svymean(~y, impute(unclustered(data)))
      (coef(mean) - weighted.mean(data$full, data$w)) / se(mean)
    })
    expect_lt(abs(mean(errors)), 0.25 + 2 * sd(errors) / sqrt(30))
  }
)

test_that("the nearest donor alone is warned of where the weights predict the item", {
  data <- withr::with_seed(1, informative())
  for (impute in c(svyimpute_pmm, svyimpute_nn)) {
    expect_cautions(impute(y ~ x, unclustered(data), donors = 1), "unweighted", "`y`", "`donors`")
    expect_no_warning(impute(y ~ x + w, unclustered(data), donors = 1))
    expect_fails(impute(y ~ x, unclustered(data), donors = 0), "argument", "`donors`")
  }
})

test_that("a donor is drawn by weight among as many as were asked for", {
  data <- data.frame(x = c(1:6, rep(0, 6000)), y = c(1:6, rep(NA, 6000)), w = c(1:6, rep(1, 6000)))
  uses <- tabulate(
    imputations(svyimpute_nn(
      y ~ x,
      unclustered(data),
      donors = 3,
      eligible = ~TRUE,
      seed = 1
    ))$donor,
    6
  )
  expect_equal(uses[4:6], numeric(3))
  expect_ratio(uses[1:3], 1:3 * 1000, 0.08)
})

test_that("by default a donor is the nearest, or among the 51 nearest and within 0.1 SD", {
  data <- make_sample(3000)
  fit <- lm(y ~ x, data, weights = w)
  reach <- 0.1 *
    sqrt(sum(weighted.residuals(fit)^2) / sum(weights(fit)) * nobs(fit) / fit$df.residual)
  score <- predict(fit, data)
  ranks <- function(design) {
    cells <- imputations(svyimpute_pmm(y ~ x, design, seed = 1))
    gaps <- abs(score[cells$row] - score[cells$donor])
    rank <- mapply(
      function(row, gap) sum(abs(score[!is.na(data$y)] - score[row]) <= gap),
      cells$row,
      gaps
    )
    expect_true(all(rank == 1 | gaps <= reach))
    rank
  }
  expect_equal(range(ranks(unclustered(data))), c(1, 51))
  expect_equal(max(ranks(equal_weights(data))), 1)
})

test_that("steps with one seed do not share their random numbers", {
  withr::local_seed(1)
  data <- data.frame(x = rnorm(4000), a = rbinom(4000, 1, 0.5), b = rbinom(4000, 1, 0.5))
  data[runif(4000) < 0.3, c("a", "b")] <- NA
  for (impute in c(
    function(formula, design) svyimpute_mr(formula, design, type = "random", seed = 1),
    function(formula, design) svyimpute_hotdeck(update(formula, . ~ 1), design, seed = 1)
  )) {
    file <- as.data.frame(impute(b ~ x, impute(a ~ x, equal_weights(data))))
    expect_lt(abs(with(file[file$a_imp, ], cor(a, b))), 0.1)
  }
})

test_that("so many donors that slopes flatten are warned of", {
  expect_cautions(svyimpute_pmm(y ~ x, clustered(), by = ~grp, donors = 50), "far_donors", "\"a\"")
})

test_that("the reach follows the true slope, even beside an indicator", {
  withr::local_seed(1)
  rows <- 4000
  task <- list(weights = runif(rows, 1, 3), class = rep(1L, rows), class_labels = "")
  reach_for <- function(relation) {
    points <- cbind(rnorm(rows), rnorm(rows), 1.4 * sample(c(-1, 1), rows, TRUE))
    working_reach(task, cbind(relation(points[, 1]) + rnorm(rows)), points, seq_len(rows))
  }
  # A slope of 0.5 along one axis in three.
  reaches <- replicate(20, reach_for(function(x) 0.5 * x))
  expect_lt(max(abs(reaches / (0.1 / sqrt(0.5^2 / 3)) - 1)), 0.15)
  # The mean squared slope of x^2 is 4.
  curved <- working_fit(
    cbind(qnorm(ppoints(rows))^2),
    cbind(qnorm(ppoints(rows))),
    rep(1, rows),
    task$class,
    1
  )
  expect_equal(curved$steepness, 4, tolerance = 0.02)
})
