# `k` is a class of `y`, and missing only where `y` is. `total` is missing only with its parts.
data <- withr::with_seed(1, {
  data <- make_sample()
  data$k <- ifelse(is.na(data$y) & runif(240) < 0.6, NA, data$z > 0)
  data$size <- ifelse(is.na(data$p1) & runif(240) < 0.6, NA, data$total)
  data$cost <- ifelse(is.na(data$y) & runif(240) < 0.6, NA, data$z + 10)
  data
})

from_class <- function(design, ...) svyimpute_nn(k ~ x, design, ...)

workflows <- c(
  each_method,
  list(
    fractional = function(design, ...) svyimpute_mr(y ~ x + grp, design, type = "fractional", ...),
    covariate = function(design, ...) {
      svyimpute_pmm(y ~ cost + x + grp, svyimpute_pmm(cost ~ x + grp, design, ...), ...)
    },
    smooth = function(design, ...) {
      svyimpute_mr(y ~ cost + x + grp, svyimpute_regression(cost ~ x + grp, design, ...), ...)
    },
    class = function(design, ...) {
      svyimpute_balanced(y ~ x + grp, from_class(design, ...), by = ~k, ...)
    },
    filter = function(design, ...) {
      served <- svyimpute_pmm(y ~ x + grp, from_class(design, ...), eligible = ~k, ...)
      svyimpute_nn(y ~ x + grp, served, eligible = ~ !k, ...)
    },
    parts = function(design, ...) {
      svyimpute_nnri(
        p1 + p2 + p3 ~ size,
        svyimpute_pmm(size ~ x + grp, design, ...),
        by = ~grp,
        ...
      )
    }
  )
)

has_parts <- function(name) name %in% c("nnri", "parts")

# A mean, a domain's mean and a slope, with their standard errors, on a design with an fpc.
figures <- function(impute, name, data) {
  design <- svydesign(~psu, strata = ~stratum, weights = ~w, fpc = rep(6, 240), data = data)
  imp <- quietly(impute(design, seed = 1))
  imp <- if (has_parts(name)) update(imp, y = p1) else imp
  results <- quietly(list(
    svymean(~y, imp),
    svymean(~y, subset(imp, grp == "b")),
    svyglm(y ~ x, imp)
  ))
  list(
    estimates = unlist(lapply(results, coef), use.names = FALSE),
    errors = unlist(lapply(results, se))
  )
}

for_each(
  workflows,
  "origins and units change nothing that they should not",
  function(impute, name) {
    expected <- figures(impute, name, data)
    if (!has_parts(name)) {
      raised <- figures(impute, name, transform(data, y = y + 1000, cost = cost - 50))
      expect_ratio(raised$estimates - c(1000, 1000, 1000, 0), expected$estimates, 1e-6)
      expect_ratio(raised$errors, expected$errors, 1e-5)
    }
    amounts <- c("y", "p1", "p2", "p3", "total", "size")
    rescaled <- transform(data, x = x / 8, w = w * 3, cost = cost * 5)
    rescaled[amounts] <- rescaled[amounts] * 1000
    rescaled <- figures(impute, name, rescaled)
    expect_ratio(rescaled$estimates, expected$estimates * c(1000, 1000, 1000, 8000), 1e-6)
    expect_ratio(rescaled$errors, expected$errors * c(1000, 1000, 1000, 8000), 1e-5)
  }
)

# With equal weights and no ties, matching draws nothing. The other draws, and the folds of matrix
# completion, go by position, so only their distribution stays.
by_position <- c("chained", "mc", "balanced", "hotdeck", "class")

for_each(workflows, "the order of rows and levels changes nothing", function(impute, name) {
  data$w <- 10
  shuffle <- withr::with_seed(1, sample(240))
  imp <- quietly(impute(clustered(data), seed = 1))
  formula <- if (has_parts(name)) ~p1 else ~y
  expect_same_result(svymean(formula, imp[shuffle, ]), svymean(formula, imp))
  if (!name %in% by_position) {
    reordered <- transform(data[shuffle, ], grp = factor(grp, c("c", "a", "b")))
    expect_ratio(
      unlist(figures(impute, name, reordered)),
      unlist(figures(impute, name, data)),
      1e-6
    )
  }
})

for_each(workflows, "one statistic, written in two ways, has one result", function(impute, name) {
  imp <- quietly(impute(clustered(data), seed = 1))
  imp <- if (has_parts(name)) update(imp, y = p1, y2 = p2) else update(imp, y2 = z)
  errors <- function(estimator, ...) se(quietly(estimator(..., variance = "jackknife")))
  in_b <- errors(svytotal, ~y, subset(imp, grp == "b"))
  expect_ratio(errors(svyby, ~y, ~grp, imp, svytotal)[2], in_b)
  expect_ratio(errors(svytotal, ~ I(y * (grp == "b")), imp), in_b)
  expect_ratio(errors(svytotal, ~ ifelse(grp != "b", 0, y), imp), in_b)
  expect_ratio(errors(svyglm, y ~ 1, imp), errors(svymean, ~y, imp))
  expect_ratio(
    errors(svytotal, ~ I(y + y2), imp)^2,
    sum(vcov(svytotal(~ y + y2, imp, variance = "jackknife"))),
    1e-6
  )
  outcome <- if (name %in% c("mc", "regression", "mr", "smooth")) "y" else "log(y + 5)"
  t_values <- vapply(
    c("x", "scale(x)", "poly(x, 1)", "I(x - mean(x))"),
    function(term) coef(summary(quietly(svyglm(reformulate(term, str2lang(outcome)), imp))))[2, 3],
    0
  )
  expect_ratio(t_values, rep(t_values[1], 4), 1e-6)
})
