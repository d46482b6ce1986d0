# Where chained imputation goes wrong, and whether it says so. Each row has 500 samples.
#
# close-prediction  The variance uses only the bin that each respondent's value lies in, so it
#                   misses residuals that are narrower than a bin. One covariate predicts the item
#                   ever more closely. Cells are the variance's bias in % (Monte Carlo error 6; the
#                   rows share their seeds) for the item's mean, its difference from the covariate
#                   and its slope, and the % of samples with a warning on imputing.
# wrong-model       The model is a straight line that may be wrong, and response depends on its
#                   covariate. Columns are the mean's bias and the bias check's estimate of it, in
#                   standard errors, and the % of samples with a warning.
# skewed-noise      The errors are skewed with constant variance, and 40% of the item is missing
#                   completely at random. The statistics are its mean, and the logistic slope of its
#                   passing a threshold. A cell is the bias in standard errors, the coverage, and
#                   the % of samples with a warning. The last two rows are the remedies that
#                   ?svyimpute_chained gives.
source("tools/common/start.R")

size <- 2000
design_of <- function(x, y, chance) {
  data <- data.frame(x, y = replace(y, runif(length(y)) < chance, NA), w = 1)
  svydesign(~1, weights = ~w, data = data)
}

# The value of `code`, and whether it gave a warning of that class.
watched <- function(code, class) {
  warned <- FALSE
  value <- withCallingHandlers(code, warning = function(one) {
    warned <<- warned || inherits(one, paste0("svyimpute_warning_", class))
  })
  list(value = value, warned = warned)
}

# An item that its covariate nearly determines, with a third missing completely at random.
coarse <- lapply(c(0.5, 0.2, 0.15, 0.1, 0.03), function(noise) {
  results <- simulate(500, function() {
    x <- rnorm(size)
    imp <- watched(svyimpute_chained(y ~ x, design_of(x, x + noise * rnorm(size), 1 / 3)), "coarse")
    means <- svymean(~ y + I(y - x), imp$value)
    fit <- svyglm(y ~ x, imp$value)
    c(coef(means), coef(fit)[2] - 1, SE(means), SE(fit)[2], imp$warned)
  })
  biases <- sprintf("%+.0f", 100 * (rowMeans(results[4:6, ]^2) / rowMeans(results[1:3, ]^2) - 1))
  data.frame(
    Correlation = fixed(1 / sqrt(1 + noise^2), 4),
    Mean = biases[1],
    Difference = biases[2],
    Slope = biases[3],
    Warned = fixed(100 * mean(results[7, ]), 1)
  )
})
print_table(
  do.call(rbind, coarse),
  "The variance's bias, and samples with a warning, in %",
  "close-prediction"
)

# The higher `x` is, the fewer answer. The model is always y ~ x.
misspecified <- list(
  none = function(x, y) list(x = x, y = y),
  `a slight curve` = function(x, y) list(x = x, y = y + x^2 / 4),
  `a curve` = function(x, y) list(x = x, y = y + x^2 / 2),
  `a skewed covariate` = function(x, y) list(x = exp(x), y = y),
  `one wild covariate value` = function(x, y) list(x = replace(x, which.min(x), -5432), y = y)
)
checked <- lapply(names(misspecified), function(name) {
  results <- simulate(500, function() {
    x <- rnorm(size)
    data <- misspecified[[name]](x, x + rnorm(size))
    imp <- svyimpute_chained(y ~ x, design_of(data$x, data$y, plogis(x - 1)))
    result <- watched(svymean(~y, imp), "biased")
    found <- summary(result$value)
    c(c(found$estimate - mean(data$y), found$bias) / found$std.error, result$warned)
  })
  data.frame(
    Misspecification = name,
    Bias = sprintf("%+.2f", mean(results[1, ])),
    Check = sprintf("%+.2f", mean(results[2, ])),
    Warned = fixed(100 * mean(results[3, ]), 1)
  )
})
print_table(
  do.call(rbind, checked),
  "A mean's bias in standard errors, and samples warned in %",
  "wrong-model"
)

# Both links are symmetric, and this noise is not. A gamma's skewness is 2 / sqrt(shape).
routes <- list(
  chained = function(design) svyimpute_chained(y ~ x, design),
  `chained, on the residual` = function(design) {
    slope <- coef(svyglm(y ~ x, design))[["x"]]
    imp <- svyimpute_chained(rest ~ x, update(design, rest = y - slope * x))
    update(imp, y = rest + slope * x)
  },
  PMM = function(design) svyimpute_pmm(y ~ x, design)
)
statistics <- list(
  Mean = function(design) svymean(~y, design),
  `Logistic slope` = function(design) svyglm(I(y > 1) ~ x, design, family = quasibinomial())
)
last_estimates <- function(design) {
  vapply(
    statistics,
    function(statistic) {
      result <- watched(statistic(design), "biased")
      c(tail(coef(result$value), 1), tail(c(SE(result$value)), 1), result$warned)
    },
    c(estimate = 0, se = 0, warned = 0)
  )
}
skewed_row <- function(rows, skewness, route) {
  shape <- 4 / skewness^2
  results <- simulate(500, function() {
    x <- rnorm(rows)
    y <- 0.8 * x + (rgamma(rows, shape) - shape) / sqrt(shape)
    imp <- routes[[route]](design_of(x, y, 0.4))
    rbind(last_estimates(imp), full = last_estimates(design_of(x, y, 0))["estimate", ])
  })
  cells <- lapply(asplit(results, 2), function(own) {
    error <- own["estimate", ] - mean(own["full", ])
    se <- own["se", ]
    sprintf(
      "%+.2f, %.1f, %.1f",
      mean(error) / sqrt(mean(se^2)),
      covers(error, se),
      100 * mean(own["warned", ])
    )
  })
  data.frame(Method = route, Skewness = skewness, Rows = rows, cells, check.names = FALSE)
}
skewed <- rbind(
  expand.grid(rows = c(300, 1000, 3000), skewness = 1:2, route = names(routes)[1]),
  expand.grid(rows = 3000, skewness = 2, route = names(routes)[-1])
)
print_table(
  do.call(rbind, Map(skewed_row, skewed$rows, skewed$skewness, as.character(skewed$route))),
  "Skewed noise: bias in standard errors, coverage and samples warned in %",
  "skewed-noise"
)
