test_that("the paper's worked example comes out for every seed", {
  data <- data.frame(
    z = c(8.35, 1.5, 10, 0.6, 7.5, 7.95, 0.95, 4.4, 1, 0.5),
    y = c(8.75, 2.55, 9, 1.1, 7.5, 5, NA, NA, NA, NA),
    w = 5.3
  )
  total <- function(seed, center) {
    imp <- quietly(svyimpute_balanced(
      y ~ 0 + z,
      unclustered(data),
      model_variance = ~z,
      imputation_weights = ~1,
      center = center,
      seed = seed
    ))
    sum(5.3 * filled(imp))
  }
  expect_equal(round(sapply(1:25, total, center = FALSE), 3), rep(218.330, 25))
  expect_equal(round(sapply(1:25, total, center = TRUE), 3), rep(213.952, 25))
})

test_that("each cell is balanced, with at most one mixed recipient, on random inputs", {
  withr::local_seed(1)
  for (case in 1:80) {
    donors <- sample(c(1, 2, 5, 30), 1)
    n <- donors + sample(c(1, 2, 25), 1)
    data <- data.frame(
      w = exp(rnorm(n)),
      v = exp(rnorm(n)),
      omega = runif(n),
      cell = sample(2, n, TRUE)
    )
    data$y <- replace(round(rnorm(n) * sample(c(0, 1, 100), 1)), -seq_len(donors), NA)
    run <- function(impute, ...) {
      quietly(impute(
        y ~ 1,
        unclustered(data),
        model_variance = ~v,
        imputation_weights = ~omega,
        ...
      ))
    }
    imp <- run(svyimpute_balanced, balance = ~cell)
    gaps <- rowsum(data$w * (filled(imp) - filled(run(svyimpute_regression))), data$cell)
    expect_lt(max(abs(gaps)), 1e-10 * max(1, sum(data$w * abs(filled(imp)))))
    cells <- imputations(imp)
    expect_lte(max(0, table(data$cell[unique(cells$row[cells$fraction < 1])])), 1)
    expect_equal(as.vector(rowsum(cells$fraction, cells$row)), rep(1, n - donors))
  }
})

test_that("each recipient's donors come with the probabilities omega", {
  class <- data.frame(
    y = c(1, 2, 2, 6, NA, NA),
    omega = c(1, 2, 3, 4, 1, 1),
    w = c(1, 1, 1, 1, 2, 9)
  )
  data <- cbind(class[rep(1:6, 3000), ], class = rep(1:3000, each = 6))
  cells <- imputations(svyimpute_balanced(
    y ~ 1,
    unclustered(data),
    by = ~class,
    imputation_weights = ~omega,
    seed = 1
  ))
  shares <- tapply(cells$fraction, list((cells$row - 1) %% 6, (cells$donor - 1) %% 6), sum) / 3000
  expect_lt(max(abs(t(shares) - 1:4 / 10)), 0.03)
})

test_that("a balanced total has the deterministic variance, and another domain has more", {
  design <- unclustered(make_sample(600))
  smooth <- svyimpute_regression(y ~ x + grp, design)
  balanced <- svyimpute_balanced(y ~ x + grp, design, balance = ~grp, seed = 1)
  expect_same_result(svytotal(~y, balanced), svytotal(~y, smooth))
  expect_same_result(svytotal(~ I(y + 0), balanced), svytotal(~ I(y + 0), smooth))
  expect_same_result(svyby(~y, ~grp, balanced, svymean), svyby(~y, ~grp, smooth, svymean))
  share <- function(imp) summary(svymean(~y, subset(imp, z > 1)))$nonresponse_share
  expect_gt(share(balanced), share(smooth))
})
