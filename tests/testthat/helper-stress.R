# Random hostile inputs. tools/stress runs many; the tests run a few.

stress_data <- function() {
  n <- sample(c(2:8, 12, 24, 40), 1)
  one_of <- function(...) switch(sample(...length(), 1), ...)
  column <- function() {
    values <- one_of(
      rnorm(n),
      rnorm(n),
      rexp(n),
      rep(1, n),
      rbinom(n, 1, 0.5),
      round(rnorm(n)),
      rnorm(n) + 1e9
    )
    values * one_of(1, 1, 1, 1, 1, 1, 1, 1, 1e-300, 1e-20, 1e20, 1e99, 1e300)
  }
  lacking <- function() runif(n) < one_of(0, 0.2, 0.3, 0.6, c(0, rep(1, n - 1)))
  data <- data.frame(
    x = column(),
    z = column(),
    y = replace(column(), lacking(), NA),
    v = exp(rnorm(n)),
    y2 = replace(one_of(column(), factor(sample(3, n, TRUE)), runif(n) < 0.5), lacking(), NA),
    class = sample(letters[seq_len(one_of(1, 2, 3))], n, TRUE),
    psu = rep_len(1:4, n),
    w = one_of(
      rep(1, n),
      runif(n, 1, 9),
      runif(n, 1, 9),
      10^runif(n, 0, 12),
      10^runif(n, -6, 6),
      replace(runif(n, 1, 9), 1, 0)
    )
  )
  data$a <- abs(column())
  data$b <- abs(column())
  data$total <- data$a + data$b
  data[lacking(), c("a", "b")] <- NA
  if (runif(1) < 0.4) {
    data[lacking(), sample(c("x", "class", "total"), 1)] <- NA
  }
  data
}

stress_design <- function(data) {
  n <- nrow(data)
  plain <- svydesign(~1, weights = ~w, data = data)
  switch(
    sample(if (n >= 4) 5 else 3, 1),
    plain,
    svydesign(~1, weights = ~w, fpc = rep(n * sample(2, 1), n), data = data),
    as.svrepdesign(plain),
    svydesign(~psu, strata = data$psu %% 2, weights = ~w, data = data),
    as.svrepdesign(plain, type = "bootstrap", replicates = 6)
  )
}

any_of <- function(...) list(...)[[sample(...length(), 1)]]

stress_rules <- function(design, right, by) {
  formula <- as.formula(paste("y + a + b ~", right))
  rules <- list(~ a + b == total, ~ a >= 0, ~ y <= a, ~ if (z > 0) y >= 0, ~ bracket(y, -v, v))
  rules <- rules[runif(5) < 0.5]
  household <- any_of(NULL, NULL, ~psu)
  check_rules(design, rules)
  if (runif(1) < 0.3) {
    design <- svyimpute_deduce(y + a + b ~ 1, design, rules)
  }
  imp <- switch(
    sample(5, 1),
    svyimpute_chained(formula, design, by, 3, rules = rules, household = household),
    svyimpute_pmm(formula, design, by, rules = rules, household = household),
    svyimpute_nn(formula, design, by, rules = rules, household = household),
    svyimpute_hotdeck(formula, design, rules = rules, household = household),
    svyimpute_nnri(a + b ~ total, svyimpute_nn(y ~ v, design), by, rules = list(~ a >= 0))
  )
  check_rules(imp, rules)
  imp
}

stress_imputation <- function(design) {
  right <- any_of("1", "x", "x", "x + z", "class", "x * class")
  formula <- as.formula(paste(any_of("y", "y", "y + y2"), "~", right))
  by <- any_of(NULL, NULL, ~class)
  flip <- function() any_of(TRUE, FALSE)
  if (runif(1) < 0.2) {
    return(stress_rules(design, right, by))
  }
  if (runif(1) < 0.2) {
    return(svyimpute_chained(formula, design, by, any_of(2, 5), sweeps = any_of(NULL, NULL, 1)))
  }
  # A covariate, class or total with holes has a step of its own first.
  for (name in Filter(function(name) anyNA(design$variables[[name]]), c("x", "class", "total"))) {
    impute <- any_of(
      svyimpute_hotdeck,
      svyimpute_nn,
      svyimpute_pmm,
      svyimpute_regression,
      svyimpute_mc
    )
    design <- impute(
      reformulate(if (identical(impute, svyimpute_hotdeck)) "1" else "v", name),
      design
    )
  }
  switch(
    sample(9, 1),
    svyimpute_fractional(formula, design, by, any_of(1, 2, 4), any_of(Inf, 2)),
    svyimpute_mc(
      formula,
      design,
      method = any_of("iterative", "closed_form"),
      standardize = flip(),
      clamp = flip()
    ),
    svyimpute_regression(
      formula,
      design,
      by,
      any_of(NULL, ~v),
      response = any_of(NULL, ~x),
      residuals = any_of("none", "random"),
      center = flip(),
      regularize = any_of(NULL, NULL, 0.1)
    ),
    svyimpute_balanced(
      formula,
      design,
      by,
      any_of(NULL, ~v),
      any_of(NULL, ~v),
      any_of(NULL, ~psu),
      flip()
    ),
    svyimpute_hotdeck(formula, design, any_of(NULL, ~z), 2, flip(), joint = flip()),
    {
      distance <- any_of("empirical", "linear", "raking", "logit")
      svyimpute_mr(
        formula,
        design,
        any_of(NULL, ~x, list(~x, ~z)),
        by,
        any_of(gaussian(), gaussian(), Gamma(), poisson()),
        any_of("logit", "probit", "cloglog"),
        distance,
        if (distance == "logit") c(0.5, 9),
        any_of("deterministic", "random", "balanced", "fractional")
      )
    },
    svyimpute_pmm(formula, design, by, max_uses = any_of(Inf, 2)),
    svyimpute_nn(formula, design, by, any_of(Inf, 2), flip(), flip()),
    svyimpute_nnri(
      a + b ~ total,
      design,
      by,
      any_of(NULL, ~x),
      any_of("keep", "replace"),
      working_model = any_of("spline", "ratio")
    )
  )
}

# The design that a released file's own set-up lines make.
read_back <- function(file) {
  made <- list2env(list(file = file))
  eval(parse(text = attr(file, "setup")$R), made)
  made$design
}

# Stops if a promise is broken.
check_stress_result <- function(imp, data) {
  items <- intersect(c("y", "y2", "a", "b"), summary(imp)$items$item)
  file <- as.data.frame(imp)
  weighted <- data$w != 0
  for (item in items) {
    observed <- !is.na(data[[item]])
    stopifnot(
      identical(file[[item]][observed] == data[[item]][observed], rep(TRUE, sum(observed))),
      !anyNA(file[[item]][weighted])
    )
  }
  cells <- imputations(imp)
  y <- reformulate(items[1])
  cut <- sample(c(-Inf, -Inf, 0, Inf), 1, prob = c(4, 4, 3, 1))
  domain <- if (cut > -Inf) imp[data$z > cut, ] else imp
  variance <- sample(
    c("auto", "linearization", "BRR", "jackknife", "bootstrap", "berger", "plugin", "naive"),
    1,
    prob = c(8, rep(1, 7))
  )
  statistic <- sample(13, 1)
  found <- switch(
    statistic,
    svytotal(y, domain, variance = variance),
    svymean(reformulate(items), domain, variance = variance),
    svyratio(y, ~v, domain, variance = variance),
    svyby(y, ~class, domain, svymean, covmat = runif(1) < 0.3, variance = variance),
    svymean(reformulate(paste0("I(", items[1], " > 0.5)")), domain, variance = variance),
    svyglm(reformulate("v", items[1]), domain, variance = variance),
    withCallingHandlers(
      svyquantile(y, domain, 0.5, variance = variance),
      svyimpute_warning_interval = function(condition) invokeRestart("told")
    ),
    svyvar(y, domain, variance = variance),
    svyapply(y, domain, function(design) svytotal(y, design), variance = variance),
    svytotal(y, suppressMessages(as.svrepdesign(domain, variance = variance))),
    svytotal(
      y,
      postStratify(domain, list(all = rep(1, nrow(domain))), data.frame(all = 1, Freq = 50)),
      variance = variance
    ),
    svytotal(y, trimWeights(domain, upper = 8), variance = variance),
    svytotal(y, read_back(suppressMessages(release_file(domain, variance = variance))))
  )
  stopifnot(length(cells) >= 7, is.finite(coef(found)), is.finite(as.matrix(SE(found))))
  if (statistic == 1) {
    terms <- (data$w * file[[items[1]]])[weighted & data$z > cut]
    stopifnot(abs(coef(found) - sum(terms)) <= 1e-9 * sum(abs(terms)) || any(cells$fraction < 1))
  }
}

# "result", the class of an expected error, or a description of what went wrong.
stress_once <- function(seed) {
  withr::local_seed(seed)
  data <- stress_data()
  design <- suppressWarnings(stress_design(data))
  tryCatch(
    suppressWarnings(withRestarts(
      {
        imp <- stress_imputation(design)
        check_stress_result(imp, data)
        "result"
      },
      told = function() "warned of NaN"
    )),
    error = function(error) {
      expected <- inherits(error, "svyimpute_error") && !inherits(error, "svyimpute_error_internal")
      if (expected) {
        class(error)[1]
      } else {
        paste("FAULT:", conditionMessage(error), "in", deparse(conditionCall(error))[1])
      }
    }
  )
}
