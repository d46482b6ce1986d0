# Tables 4.1 and 4.2 of Chen, Haziza and Stubblefield, on 500 samples. A cell is the relative bias
# and the relative RMSE in %, as ours / the paper's, and (the coverage of our intervals).
#
# Reg and PMM1 use model M1 alone, so they are wrong where the truth is M2. New1 adds M2, and New2
# two wrong models more. Under M1 the bias has a Monte Carlo error of 0.3 to 0.9.
source("tools/common/start.R")

models <- list(y ~ x1 + x2 + x3 + x4, y ~ I(x1^2) + I(x2^2) + x3 * x4, y ~ x1, y ~ I(x1^2))
methods <- list(
  Reg = function(design) svyimpute_regression(models[[1]], design),
  PMM1 = function(design) svyimpute_pmm(models[[1]], design, donors = 1),
  New1 = function(design) svyimpute_pmm(models[1:2], design, donors = 1),
  New2 = function(design) svyimpute_pmm(models, design, donors = 1)
)
cells <- expand.grid(n = c(1000, 500, 200), intercept = c(1.38, 0), truth = 1:2)
# Relative bias and relative RMSE, in %, of Reg, PMM1, New1 and New2.
paper <- matrix(
  byrow = TRUE,
  ncol = 8,
  c(
    -0.1,
    7.5,
    0.4,
    8.0,
    0.4,
    8.0,
    0.4,
    8.0,
    0.5,
    10.4,
    1.4,
    11.3,
    1.4,
    11.3,
    1.4,
    11.3,
    0.3,
    16.7,
    2.4,
    17.7,
    2.4,
    17.7,
    2.4,
    17.7,
    0.0,
    8.1,
    0.7,
    9.1,
    0.7,
    9.1,
    0.6,
    9.1,
    -0.1,
    11.2,
    1.3,
    12.6,
    1.3,
    12.6,
    1.3,
    12.6,
    0.8,
    17.7,
    4.3,
    20.1,
    4.3,
    20.1,
    4.4,
    20.0,
    -9.2,
    9.9,
    -3.7,
    5.4,
    0.1,
    3.1,
    0.1,
    3.1,
    -9.4,
    10.7,
    -4.0,
    6.9,
    0.2,
    4.5,
    0.2,
    4.5,
    -9.2,
    12.1,
    -4.0,
    9.4,
    0.1,
    6.8,
    0.1,
    6.8,
    -11.3,
    12.2,
    -3.1,
    5.9,
    0.3,
    3.3,
    0.3,
    3.3,
    -11.5,
    13.2,
    -3.5,
    7.8,
    0.3,
    4.8,
    0.3,
    4.7,
    -12.0,
    15.6,
    -3.9,
    11.7,
    -0.1,
    7.4,
    -0.1,
    7.4
  )
)

run_cell <- function(index) {
  cell <- cells[index, ]
  results <- simulate(500, function() {
    x <- matrix(rnorm(80000), ncol = 4, dimnames = list(NULL, paste0("x", 1:4)))
    y <- 1 +
      rnorm(20000) +
      x[, 3] +
      x[, 4] +
      if (cell$truth == 1) x[, 1] + x[, 2] else x[, 1]^2 + x[, 2]^2 + x[, 3] * x[, 4]
    drawn <- systematic_sample(log(0.1 * abs(y + rnorm(20000)) + 4), cell$n)
    data <- data.frame(x[drawn$rows, ], y = y[drawn$rows], w = drawn$weights)
    data$y[runif(cell$n) > 0.1 + 0.9 * plogis(cell$intercept + rowSums(x[drawn$rows, ]))] <- NA
    design <- svydesign(~1, probs = ~ I(1 / w), fpc = ~ rep(20000, cell$n), data = data)
    sapply(methods, function(impute) {
      found <- svymean(~y, impute(design))
      c(coef(found) - mean(y), SE(found))
    })
  })
  errors <- 100 * results[1, , ] / c(1, 3)[cell$truth]
  published <- matrix(paper[index, ], 2)
  coverage <- apply(results, 2, function(one) covers(one[1, ], one[2, ]))
  setNames(
    paste0(
      fixed(rowMeans(errors), 1),
      ", ",
      fixed(sqrt(rowMeans(errors^2)), 1),
      " / ",
      fixed(published[1, ], 1),
      ", ",
      fixed(published[2, ], 1),
      " (",
      fixed(coverage, 1),
      ")"
    ),
    names(methods)
  )
}
labels <- data.frame(
  Truth = paste0("M", cells$truth),
  Response = ifelse(cells$intercept == 0, "55%", "73%"),
  n = cells$n
)
print_table(
  cbind(labels, t(sapply(seq_len(nrow(cells)), run_cell))),
  "Relative bias, relative RMSE: ours / the paper's (our coverage)",
  "estimates"
)
