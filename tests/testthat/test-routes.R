# Every route to a statistic must give its estimate, its standard error and its warnings.

# A route's `estimate`, its `error`, and the classes of our `warnings` about the statistic.
outcome_of <- function(route) {
  # survey 4.1 has a warning of its own for a variance under replicates.
  found <- suppressMessages(suppressWarnings(with_warnings(route())))
  result <- found$value
  if (!is.data.frame(result) || inherits(result, "svyby")) {
    result <- data.frame(estimate = numbers(coef(result)), std.error = se(result))
  }
  # Whether replicates settle says nothing of the statistic.
  list(
    estimate = result$estimate,
    error = result$std.error,
    warnings = setdiff(found$warnings, "convergence")
  )
}

# A statistic is its `variables`, a function of a `design`, and what `emmeans` would take for it.
statistics_of <- function(item, by) {
  own <- reformulate(item)
  model <- reformulate(by, item)
  list(
    mean = list(
      variables = own,
      of = function(design, ...) svymean(own, design, ...),
      table = svymean,
      emmeans = reformulate("1", item)
    ),
    total = list(
      variables = own,
      of = function(design, ...) svytotal(own, design, ...),
      table = svytotal
    ),
    share = list(variables = own, of = function(design, ...) {
      svymean(reformulate(sprintf("I(1 * (%s > limit))", item)), design, ...)
    }),
    ratio = list(variables = reformulate(c(item, "w")), of = function(design, ...) {
      svyratio(own, ~w, design, ...)
    }),
    variance = list(
      variables = own,
      of = function(design, ...) svyvar(own, design, ...),
      table = svyvar
    ),
    slope = list(variables = reformulate(c(item, by)), of = function(design, ...) {
      svyglm(model, design, ...)
    })
  )
}

routes_of <- function(statistic, imp) {
  has_draws <- any(vapply(imp$steps, has_joint_draws, NA))
  in_table <- function(estimator) {
    function() svyby(statistic$variables, ~everyone, update(imp, everyone = 1), estimator)
  }
  routes <- list(
    linearization = function() statistic$of(imp),
    replicates = function() statistic$of(imp, variance = "BRR"),
    table = if (!is.null(statistic$table)) in_table(statistic$table),
    groups = if (!is.null(statistic$table)) in_table(function(...) statistic$table(...)),
    svyapply = function() svyapply(statistic$variables, imp, statistic$of),
    release = if (has_draws) function() statistic$of(as.svrepdesign(imp)),
    broom = if (rlang::is_installed("generics")) function() generics::tidy(statistic$of(imp)),
    emmeans = if (!is.null(statistic$emmeans) && rlang::is_installed("emmeans")) {
      function() {
        means <- summary(emmeans::emmeans(svyglm(statistic$emmeans, imp), ~1))
        data.frame(estimate = means$emmean, std.error = means$SE)
      }
    }
  )
  Filter(Negate(is.null), routes)
}

# The release knows no statistic, so it can warn only of the chain itself.
expect_routes_agree <- function(imp, statistics, warned = character(), within = 0.06) {
  for (name in names(statistics)) {
    outcomes <- lapply(routes_of(statistics[[name]], imp), outcome_of)
    for (route in names(outcomes)) {
      label <- paste(name, "by", route)
      found <- outcomes[[route]]
      is_replicated <- route %in% c("replicates", "svyapply", "release")
      # survey's n / (n - 1) counts a unit's rows.
      counts_rows <- name == "variance" && route %in% c("release", "svyapply")
      expect_equal(
        found$estimate,
        outcomes[[1]]$estimate,
        tolerance = if (counts_rows) 0.005 else 1e-6,
        label = label
      )
      gap <- function(other) max(abs(found$error / outcomes[[other]]$error - 1))
      expect_lt(gap("linearization"), if (is_replicated) within else 1e-6, label = label)
      if (is_replicated && "release" %in% names(outcomes)) {
        expect_lt(gap("replicates"), if (counts_rows) 0.005 else 1e-4, label = label)
      }
      expected <- if (route == "release") intersect(warned, "unstable") else warned
      expect_equal(found$warnings, expected, label = label)
    }
  }
}

limit <- 22

with_psus <- function(data) {
  data$psu <- rep_len(1:40, nrow(data))
  clustered(transform(data, stratum = (psu + 1) %/% 2))
}

for_each(
  each_method[c("chained", "fractional", "balanced", "hotdeck", "pmm")],
  "all routes agree on a sound statistic",
  function(impute, name) {
    imp <- quietly(impute(with_psus(make_sample(600)), seed = 1))
    expect_routes_agree(imp, statistics_of("y", "grp"))
  }
)

for_each(
  each_ruled_method[c("chained", "pmm", "nn")],
  "all routes agree under rules",
  function(impute, name) {
    imp <- quietly(impute(
      account_items,
      with_psus(make_accounts(600)),
      rules = account_rules,
      seed = 1
    ))
    expect_routes_agree(imp, statistics_of("costs", "x")[c("mean", "total", "variance", "slope")])
  }
)

for_each(
  each_method[c("chained", "pmm")],
  "all routes warn of an omitted domain",
  function(impute, name) {
    data <- transform(make_sample(1200), y = y + 6 * (z > 0))
    imp <- subset(quietly(impute(with_psus(data), seed = 1)), z > 0)
    expect_routes_agree(imp, statistics_of("y", "grp")[c("mean", "total")], "omitted", 0.1)
  }
)

test_that("all routes warn of an unstable variance", {
  # Six parts and their sum, with no rule to say so.
  withr::local_seed(3)
  data <- data.frame(x = rnorm(600), w = 1, stratum = rep(1:20, 30))
  data$psu <- data$stratum * 10 + sample(2, 600, TRUE)
  parts <- paste0("p", 1:6)
  data[parts] <- matrix(rgamma(3600, 4), 600)
  data$whole <- rowSums(data[parts])
  data$time <- rexp(600, exp(0.2 * (data$p1 - 4)))
  data$grade <- cut(data$p1 + rlogis(600), c(-Inf, 3, 5, Inf), ordered_result = TRUE)
  data[c(parts, "whole")] <- lapply(data[c(parts, "whole")], with_holes, 0.35)
  data$other <- with_holes(data$x + rnorm(600), 0.35)
  imp <- quietly(svyimpute_chained(
    all_of(parts) + whole ~ x + log(time) + grade,
    clustered(data),
    seed = 1
  ))
  routes <- c(
    routes_of(statistics_of("p3", "x")$mean, imp),
    function() svycoxph(survival::Surv(time) ~ p1, imp),
    function() svyolr(grade ~ p3, imp),
    function() withReplicates(imp, quote(sum(.weights * p3))),
    function() svymean(~ p3 + other, svyimpute_pmm(other ~ x, imp, seed = 1))
  )
  for (route in routes) {
    expect_true("unstable" %in% outcome_of(route)$warnings)
  }
})

test_that("the general route finds the shares of the variance that linearization does", {
  imp <- checked(each_method$chained(with_psus(make_sample(600)), seed = 1))
  expected <- svytotal(~y, with_class(imp))
  task <- list(fit = function(design) svytotal(~y, design), read = estimates_of)
  statistic <- list(terms = list(opaque_term(imp, named_columns(imp, ~y), "y")), task = task)
  found <- opaque_shares(list(imp = imp, statistic = statistic, errors = se(expected)))
  # Three times the noise of their replicates.
  expect_ratio(unlist(found), unlist(about_of(expected)[names(found)]), 0.6)
})

test_that("each replicate of a variance has its own mean", {
  data <- make_sample(missing = 0)
  data <- transform(data, y = y + 3 * (psu == 1), one = replace(y + 3 * (psu == 1), 1, NA))
  jackknife <- as.svrepdesign(svydesign(~psu, weights = ~w, data = data))
  imp <- svyimpute_chained(one ~ x + grp, jackknife, seed = 1)
  covariances <- function(weights, data) {
    c(cov.wt(data[c("one", "x")], weights, method = "ML")$cov) * 240 / 239
  }
  expected <- withReplicates(suppressMessages(as.svrepdesign(imp)), covariances)
  expect_ratio(se(svyvar(~one, imp)), se(expected)[1], 1e-6)
  expect_ratio(c(attr(svyvar(~ one + x, imp), "var")), c(vcov(expected)), 1e-6)
  # Only one group has an imputed value, and survey answers for the others.
  for (estimator in list(svyvar, svyciprop, function(...) svyquantile(..., quantiles = 0.5))) {
    formula <- if (identical(estimator, svyciprop)) ~ I(one > 22) else ~one
    table <- quietly(svyby(formula, ~grp, imp, estimator))
    alone <- lapply(c("a", "b", "c"), function(name) {
      quietly(estimator(formula, subset(imp, grp == name)))
    })
    expect_equal(numbers(coef(table)), vapply(alone, function(own) numbers(coef(own)), 0))
    expect_equal(se(table), vapply(alone, se, 0))
  }
  expect_named(svyby(~one, ~grp, imp, svyvar), c("grp", "one", "se"))
})

test_that("emmeans takes each model's own variance", {
  skip_if_not_installed("emmeans")
  data <- transform(make_sample(), time = total, level = ordered(level))
  imp <- svyimpute_chained(level + y ~ x + grp + time, clustered(data), m = 5, seed = 1)
  for (fit in quietly(list(
    svyolr(level ~ grp, imp),
    svyglm(y ~ grp, imp),
    svycoxph(survival::Surv(time) ~ grp + y, imp),
    svysurvreg(survival::Surv(time) ~ grp + y, imp)
  ))) {
    contrasts <- summary(pairs(emmeans::emmeans(fit, ~grp)))
    expect_ratio(contrasts$SE[1:2], unname(sqrt(diag(vcov(fit)))[c("grpb", "grpc")]))
  }
})
