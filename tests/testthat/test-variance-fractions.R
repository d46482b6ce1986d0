data <- make_sample()

# The logarithms of the fractions of `units`, less their means and before the factor m / (m - 1),
# when each item's parameters change by its entry of `changes`.
moved_logs <- function(problem, changes, units) {
  steps <- Map(function(item, change) solve(item$models[[1]]$root, change), problem$items, changes)
  fractions <- call_rust(wrap__chained_fractions, problem, as.matrix(unlist(steps)), units)
  scale(matrix(log(fractions), problem$copies), scale = FALSE) * (1 - 1 / problem$copies)
}

problem_of <- function(imp) {
  imp <- checked(imp)
  imputed_class(imp, imp$steps[[1]], 1, seq_along(imp$steps[[1]]$rows))
}

test_that("with one missing item, a fraction moves as its draw's probability does", {
  moments <- cov.wt(data["x"], data$w, method = "ML")
  x <- (data$x - moments$center) / sqrt(moments$cov[1])
  for (case in list(c("y", "logit"), c("y", "probit"), c("flag", NA), c("level", NA))) {
    problem <- problem_of(svyimpute_chained(reformulate("x", case[1]), clustered(data), seed = 1))
    if (!is.na(case[2])) {
      problem$items[[1]]$models[[1]]$link <- case[2]
    }
    item <- problem$items[[1]]
    units <- which(is.na(item$values))
    bins <- findInterval(item$values[item$picks], item$models[[1]]$tops, left.open = TRUE) + 1
    at <- rep(x[units], each = 20)
    log_probability <- function(parameters) {
      if (is.na(case[2])) {
        odds <- exp(cbind(0, cbind(1, at) %*% matrix(parameters, 2)))
        return(log(odds[cbind(seq_along(bins), bins)] / rowSums(odds)))
      }
      cuts <- c(-Inf, head(parameters, -1), Inf)
      below <- function(cut) make.link(case[2])$linkinv(cut + at * tail(parameters, 1))
      log(below(cuts[bins + 1]) - below(cuts[bins]))
    }
    start <- item$models[[1]]$parameters
    change <- withr::with_seed(1, rnorm(length(start), sd = 1e-6))
    exact <- scale(
      matrix(log_probability(start + change) - log_probability(start), 20),
      scale = FALSE
    )
    expect_equal(
      c(moved_logs(problem, list(change), units)) * 1e6,
      c(exact) * 1e6,
      tolerance = 1e-4
    )
  }
})

test_that("with several, it moves as the joint probability does", {
  withr::local_seed(1)
  binary <- data.frame(w = 1, replicate(4, with_holes(rbinom(300, 1, 0.5), 0.4)))
  problem <- problem_of(svyimpute_chained(X1:X4 ~ 1, unclustered(binary), seed = 1))
  # In this joint distribution, an item's conditional is logistic in the others.
  symmetric <- function(sd) {
    values <- matrix(rnorm(16, sd = sd), 4, dimnames = rep(list(paste0("X", 1:4)), 2))
    values + t(values)
  }
  conditionals <- function(joint) {
    lapply(names(problem$items), function(item) {
      unname(c(joint[item, item], joint[item, colnames(joint) != item]))
    })
  }
  joint <- symmetric(0.7)
  change <- symmetric(1e-6)
  for (item in 1:4) {
    problem$items[[item]]$models[[1]]$parameters <- conditionals(joint)[[item]]
  }
  states <- as.matrix(expand.grid(0:1, 0:1, 0:1, 0:1))
  log_probabilities <- function(joint) {
    energy <- rowSums((states %*% (joint * upper.tri(joint, diag = TRUE))) * states)
    energy - log(sum(exp(energy)))
  }
  units <- which(!complete.cases(binary))
  state <- Reduce(
    `+`,
    lapply(1:4, function(position) {
      item <- problem$items[[paste0("X", position)]]
      values <- matrix(item$values[units], 20, length(units), byrow = TRUE)
      2^(position - 1) * replace(values, is.na(values), item$values[item$picks])
    })
  )
  exact <- (log_probabilities(joint + change) - log_probabilities(joint))[state + 1]
  expect_equal(
    c(moved_logs(problem, conditionals(change), units)) * 1e6,
    c(scale(matrix(exact, 20), scale = FALSE)) * 1e6,
    tolerance = 1e-4
  )
})

impute <- function(design, ...) {
  quietly(svyimpute_chained(y + y2 + flag + level ~ x + grp, design, seed = 1, ...))
}

statistics <- list(
  means = function(imp, ...) svymean(~ y + level + I(y * y2), imp, ...),
  domains = function(imp, ...) svyby(~y, ~level, imp, svytotal, covmat = TRUE, ...),
  ratio = function(imp, ...) svyratio(~y, ~y2, subset(imp, flag), ...),
  linear = function(imp, ...) svyglm(y ~ y2 + level, subset(imp, y2 > 9), ...),
  logistic = function(imp, ...) svyglm(flag ~ y + level, imp, family = quasibinomial(), ...)
)

for_each(statistics, "linearization is the limit of the replicates", function(estimate, name) {
  nudged <- data$w * withr::with_seed(1, matrix(rnorm(240 * 11, 1, 1e-5), 240))
  design <- svrepdesign(
    data = data,
    weights = ~w,
    repweights = nudged,
    type = "other",
    scale = 1,
    rscales = 1,
    mse = TRUE
  )
  for (imp in list(impute(design), impute(design, by = ~ I(z > 0)))) {
    expect_ratio(
      se(quietly(estimate(imp))),
      se(quietly(estimate(imp, variance = "linearization"))),
      1e-3
    )
  }
})

test_that("every kind of replicate agrees with linearization", {
  imp <- impute(unclustered(data))
  for (variance in c("jackknife", "bootstrap", "berger")) {
    within <- if (variance == "bootstrap") 0.2 else 0.07
    expect_ratio(
      se(svymean(~ y + flag, imp, variance = variance)),
      se(svymean(~ y + flag, imp)),
      within
    )
  }
})

test_that("with many draws, the standard error is that of the model's own expectation", {
  expected <- finite_difference_se(
    function(design) {
      data <- design$variables
      fit <- glm(flag ~ x, quasibinomial(), data, w, control = list(epsilon = 1e-14))
      weighted.mean(
        ifelse(is.na(data$flag), predict(fit, data, type = "response"), data$flag),
        data$w
      )
    },
    data
  )
  imp <- svyimpute_chained(flag ~ x, unclustered(data), m = 1000, seed = 1)
  expect_ratio(se(svymean(~ as.numeric(flag), imp)), expected, 0.005)
})

test_that("a census has the variance of its nonresponse", {
  population <- make_sample(missing = 0)
  ratio <- simulated_variance_ratio(
    function() {
      holed <- transform(population, y = with_holes(y), y2 = with_holes(y2))
      result <- svymean(
        ~ I(y - y2),
        svyimpute_chained(y + y2 ~ x + z, census(holed), m = 5, eligible = ~TRUE)
      )
      c(coef(result) - mean(population$y - population$y2), se(result))
    },
    200
  )
  expect_equal(ratio, 1, tolerance = 0.25)
})

test_that("withReplicates() moves the same fractions", {
  imp <- impute(as.svrepdesign(clustered(data), type = "Fay", fay.rho = 0.5))
  mean_of_y <- quote(weighted.mean(y, .weights))
  for (variance in c("auto", "naive")) {
    ours <- withReplicates(subset(imp, flag), mean_of_y, variance = variance)
    expected <- svymean(~y, subset(imp, flag), variance = variance)
    expect_ratio(c(coef(ours), se(ours)), c(coef(expected), se(expected)))
  }
  slopes <- withReplicates(imp, function(moved, data) {
    coef(lm(y ~ y2 + flag, data, weights = moved))
  })
  expect_ratio(se(slopes), se(svyglm(y ~ y2 + flag, imp)), 1e-6)
  expect_fails(
    withReplicates(imp, quote(sum(.weights * y) / length(y))),
    "refused",
    "count no rows"
  )
})

test_that("a replicate whose models do not settle moves to first order, with a warning", {
  data <- make_sample(80, 4)
  # Each replicate puts nearly all the weight on a tenth of the rows.
  extreme <- data$w * withr::with_seed(4, matrix(0.01 + 10 * (runif(80 * 40) < 0.1), 80))
  design <- svrepdesign(
    data = data,
    weights = ~w,
    repweights = extreme,
    type = "bootstrap",
    mse = TRUE
  )
  imp <- quietly(svyimpute_chained(y + y2 + level ~ x + grp, design, seed = 1))
  result <- expect_cautions(svymean(~y, imp), "convergence", "first order")
  expect_ratio(se(result), se(svymean(~y, imp, variance = "linearization")), 0.25)
})
