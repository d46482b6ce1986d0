# A clustered sample with items of several types. `complete` holds them before masking.
make_sample <- function(n = 240, seed = 1, missing = 0.3) {
  withr::local_seed(seed)
  data <- data.frame(
    id = seq_len(n),
    psu = rep(1:12, length.out = n),
    w = runif(n, 5, 20),
    x = rnorm(n),
    z = rnorm(n),
    grp = factor(sample(c("a", "b", "c"), n, TRUE))
  )
  data$stratum <- (data$psu + 1) %/% 2
  data$y <- 20 + 2 * data$x + as.integer(data$grp) + rnorm(n)
  data$y2 <- data$y / 2 + data$z + rnorm(n)
  data$flag <- runif(n) < plogis(data$x)
  data$level <- cut(data$x + rnorm(n), c(-Inf, -0.7, 0.7, Inf), c("low", "mid", "high"))
  data$total <- exp(4 + data$x / 2)
  shares <- matrix(rgamma(3 * n, 4), n)
  data[c("p1", "p2", "p3")] <- data$total * shares / rowSums(shares)
  for (item in c("y", "y2", "flag", "level")) {
    data[[item]][runif(n) < missing * 2 * plogis(data$x / 2)] <- NA
  }
  data[runif(n) < missing, c("p1", "p2", "p3")] <- NA
  data
}

clustered <- function(data = make_sample()) {
  svydesign(~psu, strata = ~stratum, weights = ~w, data = data)
}

unclustered <- function(data = make_sample()) svydesign(~1, weights = ~w, data = data)

census <- function(data) svydesign(~1, fpc = rep(nrow(data), nrow(data)), data = data)

each_design <- function(data) {
  withr::local_seed(1)
  data <- transform(
    data,
    psus = 5 + stratum,
    units = 60,
    strata_size = 100 + 10 * stratum,
    p = 1 / w
  )
  base <- clustered(data)
  counts <- data.frame(grp = c("a", "b", "c"), Freq = c(900, 1000, 1100))
  fay <- as.svrepdesign(base, type = "Fay", fay.rho = 0.3)
  supplied <- function(...) {
    svrepdesign(data = data, weights = ~w, repweights = weights(fay, "analysis"), ...)
  }
  calibrated <- calibrate(base, ~x, c(3000, 100))
  as_srvyr <- base
  class(as_srvyr) <- c("tbl_svy", class(base))
  class(as_srvyr$variables) <- c("tbl_df", "tbl", "data.frame")
  list(
    clustered = base,
    stratified = svydesign(~1, strata = ~stratum, fpc = ~strata_size, data = data),
    multistage = svydesign(~ psu + id, strata = ~stratum, fpc = ~ psus + units, data = data),
    brewer = svydesign(~1, fpc = ~p, pps = "brewer", data = data),
    pps = svydesign(~1, fpc = ~p, pps = HR(), data = data),
    calibrated = calibrated,
    poststratified = postStratify(base, ~grp, counts),
    raked = rake(base, list(~grp, ~stratum), list(counts, data.frame(stratum = 1:6, Freq = 500))),
    subset = subset(base, z > -1),
    calibrated_subset = subset(calibrated, z > -1),
    srvyr = as_srvyr,
    brr = as.svrepdesign(base, type = "BRR"),
    fay = fay,
    jkn = as.svrepdesign(base, type = "JKn", mse = TRUE),
    jk1 = as.svrepdesign(svydesign(~psu, weights = ~w, data = data), type = "JK1"),
    bootstrap = as.svrepdesign(base, type = "bootstrap", replicates = 12),
    successive = supplied(type = "successive-difference"),
    other = supplied(type = "other", scale = 0.3, rscales = 1:8 / 4, mse = TRUE)
  )
}

# Each method, imputing `item` from the same information.
each_method <- list(
  chained = function(design, ...) svyimpute_chained(y + y2 ~ x + grp, design, ...),
  fractional = function(design, ...) svyimpute_fractional(y ~ x + grp, design, bins = 2, ...),
  mc = function(design, ...) svyimpute_mc(y + y2 ~ x + grp, design, ...),
  regression = function(design, ...) svyimpute_regression(y ~ x + grp, design, ...),
  balanced = function(design, ...) svyimpute_balanced(y ~ x + grp, design, ...),
  hotdeck = function(design, ...) svyimpute_hotdeck(y ~ grp + I(x > 0), design, ...),
  mr = function(design, ...) svyimpute_mr(y ~ x + grp, design, response = ~x, ...),
  pmm = function(design, ...) svyimpute_pmm(y ~ x + grp, design, ...),
  nn = function(design, ...) svyimpute_nn(y ~ x + grp, design, ...),
  nnri = function(design, ...) svyimpute_nnri(p1 + p2 + p3 ~ total, design, by = ~grp, ...)
)

item_of <- function(method) if (method == "nnri") "p1" else "y"

# Runs a test for each element, and names it in any failure.
for_each <- function(cases, description, test) {
  for (name in names(cases)) {
    test_that(paste0(description, ": ", name), {
      test(cases[[name]], name)
    })
  }
}

quietly <- function(code) suppressWarnings(code, classes = "svyimpute_warning")

# The `value` of some code, and the kinds of our `warnings` that it gave.
with_warnings <- function(code) {
  kinds <- character()
  value <- withCallingHandlers(code, svyimpute_warning = function(condition) {
    kinds <<- union(kinds, sub("svyimpute_warning_", "", class(condition)[1]))
    invokeRestart("muffleWarning")
  })
  list(value = value, warnings = sort(kinds))
}

numbers <- function(values) as.vector(as.matrix(unclass(values)))

se <- function(result) as.vector(as.matrix(SE(result)))

expect_same_result <- function(ours, theirs, tolerance = 1e-8) {
  expect_equal(coef(ours), coef(theirs), tolerance = tolerance)
  expect_equal(se(ours), se(theirs), tolerance = tolerance)
}

# testthat's tolerance turns absolute for small values, where a standard error of 0 would pass.
expect_ratio <- function(actual, expected, within = 1e-8) {
  expect_length(actual, length(expected))
  expect_lt(max(abs(actual / expected - 1)), within)
}

expect_fails <- function(code, class, ...) {
  error <- expect_error(code, class = paste0("svyimpute_error_", class))
  for (text in c(...)) {
    expect_match(conditionMessage(error), text, fixed = TRUE)
  }
}

# Expects exactly one warning, and returns the value.
expect_cautions <- function(code, class, ...) {
  seen <- list()
  value <- withCallingHandlers(code, warning = function(condition) {
    seen[[length(seen) + 1]] <<- condition
    invokeRestart("muffleWarning")
  })
  expect_equal(
    vapply(seen, function(condition) class(condition)[1], ""),
    paste0("svyimpute_warning_", class)
  )
  for (text in c(...)) {
    expect_match(conditionMessage(seen[[1]]), text, fixed = TRUE)
  }
  invisible(value)
}

equal_weights <- function(data) svydesign(~1, weights = rep(10, nrow(data)), data = data)

with_holes <- function(values, rate = 0.3) replace(values, runif(length(values)) < rate, NA)

# The mean variance that `estimate()` reports on its samples, over the variance of its estimates.
simulated_variance_ratio <- function(estimate, samples) {
  results <- withr::with_seed(1, replicate(samples, estimate()))
  mean(results[2, ]^2) / mean(results[1, ]^2)
}

notes_of <- function(result) paste(about_of(result)$notes, collapse = " ")

filled <- function(imp, item = "y") as.data.frame(imp)[[item]]

real_file <- function(name) {
  path <- file.path(Sys.getenv("SVYIMPUTE_DATA"), name)
  skip_if_not(file.exists(path), "SVYIMPUTE_DATA does not hold the real files")
  path
}

# The design's variance of an estimate's derivative in each weight, by central differences.
finite_difference_se <- function(estimate, data) {
  derivatives <- vapply(
    seq_len(nrow(data)),
    function(row) {
      at <- function(step) {
        estimate(unclustered(replace(data, "w", list(replace(data$w, row, data$w[row] + step)))))
      }
      (at(1e-3) - at(-1e-3)) / 2e-3
    },
    0
  )
  se(svytotal(derivatives, unclustered(data)))
}

# survey's replicate variance of an estimate that is made afresh from each replicate's weights.
refitted_result <- function(replicates, estimate) {
  withReplicates(replicates, function(weights, data) {
    data$w <- weights
    estimate(unclustered(data[weights > 0, ]))
  })
}

# Items that straight models do not fit: an `amount` with zeros, a curve, a growing spread and
# skewed noise; a `cost` in proportion to a long-tailed `size`; and a `later` measurement of `x`.
make_amounts <- function(count, seed = 1) {
  withr::local_seed(seed)
  data <- data.frame(x = rnorm(count), size = rlnorm(count, 5, 1.5), w = runif(count, 1, 3))
  data$psu <- rep_len(1:24, count)
  data$stratum <- (data$psu + 1) %/% 2
  positive <- 1 + data$x^2 + exp(data$x / 2) * rexp(count)
  data$amount <- positive * (runif(count) < plogis(1 - 2 * data$x))
  data$cost <- round(data$size * rlnorm(count, 0.1 * data$x, 0.2))
  data$later <- data$x + rnorm(count, sd = 0.05)
  for (item in c("amount", "cost", "later")) {
    data[[item]][runif(count) < 0.25] <- NA
  }
  data
}
