# Random inputs: hostile, ordinary and large. tools/stress runs many; the tests run a
# few.

# It has the columns of hostile_data(), and passes the rules of stress_rules().
ordinary_data <- function(n = sample(c(60, 100, 200), 1)) {
  lacking <- function() runif(n) < runif(1, 0.05, 0.3)
  data <- data.frame(x = rnorm(n), z = rnorm(n), v = runif(n, 30, 60), w = runif(n, 1, 9))
  data$class <- sample(rep_len(letters[seq_len(sample(2:3, 1))], n))
  data$psu <- rep_len(1:4, n)
  data$y <- replace(exp(data$x / 4 + rnorm(n, sd = 0.3)), lacking(), NA)
  data$y2 <- replace(any_of(exp(rnorm(n)), 1L + rpois(n, 3)), lacking(), NA)
  data$a <- 6 + rexp(n)
  data$b <- rexp(n)
  data$total <- data$a + data$b
  data[lacking(), c("a", "b")] <- NA
  data
}

hostile_data <- function() {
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
  rules <- c(
    rules[runif(5) < 0.5],
    c(~ abs(a - b) <= 20, ~ b / total < 0.9, ~ y <= v * a, ~ y <= pmax(a, b))[runif(4) < 0.2]
  )
  household <- any_of(NULL, NULL, ~psu)
  check_rules(design, rules)
  if (runif(1) < 0.3) {
    design <- svyimpute_deduce(y + a + b ~ 1, design, rules)
  }
  imp <- switch(
    sample(5, 1),
    any_chain(formula, design, by, 3, rules = rules, household = household),
    svyimpute_pmm(formula, design, by, rules = rules, household = household),
    svyimpute_nn(formula, design, by, rules = rules, household = household),
    svyimpute_hotdeck(formula, design, rules = rules, household = household),
    svyimpute_nnri(a + b ~ total, svyimpute_nn(y ~ v, design), by, rules = list(~ a >= 0))
  )
  check_rules(imp, rules)
  imp
}

any_chain <- function(...) svyimpute_chained(..., flexible = any_of(TRUE, FALSE))

stress_imputation <- function(design) {
  right <- any_of("1", "x", "x", "x + z", "class", "x * class")
  formula <- as.formula(paste(any_of("y", "y", "y + y2"), "~", right))
  by <- any_of(NULL, NULL, ~class)
  flip <- function() any_of(TRUE, FALSE)
  if (runif(1) < 0.2) {
    return(stress_rules(design, right, by))
  }
  if (runif(1) < 0.2) {
    return(any_chain(formula, design, by, any_of(2, 5), sweeps = any_of(NULL, NULL, 1)))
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
check_stress_result <- function(imp, data, is_hostile) {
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
  cut <- sample(c(-Inf, -Inf, 0, Inf), 1, prob = c(4, 4, 3, is_hostile))
  domain <- if (cut > -Inf) imp[data$z > cut, ] else imp
  variance <- sample(
    c("auto", "linearization", "BRR", "jackknife", "bootstrap", "berger", "plugin", "naive"),
    1,
    prob = if (is_hostile) c(8, rep(1, 7)) else c(20, 2, 0, 1, 1, 0, 0, 1)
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
    withCallingHandlers(
      svytotal(y, read_back(suppressMessages(release_file(domain, variance = variance)))),
      # SAS cannot hold such numbers, so the file has them as missing, and says so.
      svyimpute_warning_changed = function(condition) {
        if (
          is.double(file[[items[1]]]) && any(abs(unclass(file[[items[1]]])) > 1e74, na.rm = TRUE)
        ) {
          invokeRestart("told")
        }
      }
    )
  )
  stopifnot(length(cells) >= 7, is.finite(coef(found)), is.finite(as.matrix(SE(found))))
  if (statistic == 1) {
    terms <- (data$w * file[[items[1]]])[weighted & data$z > cut]
    stopifnot(abs(coef(found) - sum(terms)) <= 1e-9 * sum(abs(terms)) || any(cells$fraction < 1))
  }
}

# Rules of one `shape` on `count` items, with data that pass them.
many_rules <- function(shape, count, n) {
  items <- paste0("v", seq_len(count))
  data <- stats::setNames(as.data.frame(matrix(rgamma(n * count, 2), n)), items)
  sum_of <- function(parts, total) paste(paste(parts, collapse = " + "), "==", total)
  text <- switch(
    shape,
    order = {
      data[] <- Reduce(`+`, data, accumulate = TRUE)
      paste(items[-count], "<=", items[-1])
    },
    sum = {
      data$total <- rowSums(data)
      c(sum_of(items, "total"), paste(items, ">= 0"))
    },
    nested = {
      parts <- split(items, paste0("s", (seq_len(count) - 1) %/% 5))
      data[names(parts)] <- lapply(parts, function(own) rowSums(data[own]))
      data$total <- rowSums(data[items])
      c(mapply(sum_of, parts, names(parts), USE.NAMES = FALSE), sum_of(names(parts), "total"))
    },
    star = {
      data$top <- do.call(pmax, data) + rexp(n)
      paste(items, "<= top")
    },
    ages = {
      age <- runif(n, 0, 1.5 * count)
      data[] <- Map(function(values, from) values * (age >= from), data, seq_len(count))
      data$age <- age
      paste0("if (age < ", seq_len(count), ") ", items, " == 0")
    },
    dense = {
      weights <- replicate(count, sample(c(-1, 0, 0, 1, 2), count, TRUE))
      limits <- ceiling(apply(as.matrix(data) %*% weights, 2, max))
      paste(apply(weights, 2, paste, "*", items, collapse = " + "), "<=", limits)
    }
  )
  list(data = data, rules = lapply(paste("~", text), stats::as.formula))
}

# Ten times the usual rules, items, levels, draws, bins, members or replicates.
stress_large <- function() {
  data <- ordinary_data(400)
  holed <- function(values) replace(values, runif(400) < 0.15 & seq_len(400) > 100, NA)
  ruled <- many_rules(
    any_of("order", "sum", "nested", "star", "ages", "dense"),
    sample(30:60, 1),
    400
  )
  items <- names(ruled$data)
  data[items] <- lapply(ruled$data, holed)
  data$code <- holed(factor(sample(sample(30:70, 1), 400, TRUE), ordered = any_of(TRUE, FALSE)))
  data$area <- factor(rep_len(seq_len(sample(30:100, 1)), 400))
  design <- svydesign(~1, weights = ~w, data = data)
  chained <- function(...) any_chain(..., m = 3, sweeps = 2)
  impute <- any_of(chained, chained, svyimpute_pmm, svyimpute_nn, svyimpute_hotdeck)
  wide <- all_of(items) + y ~ class
  kind <- any_of("rules", "rules", "rules", "items", "levels", "draws", "bins", "members")
  imp <- switch(
    kind,
    rules = impute(wide, design, rules = ruled$rules),
    items = any_of(impute, svyimpute_mc, svyimpute_regression, svyimpute_fractional)(wide, design),
    levels = any_of(impute, svyimpute_mc)(any_of(y + code ~ class, y ~ area), design),
    draws = svyimpute_chained(y + y2 ~ x, design, m = 200),
    bins = svyimpute_fractional(y + y2 + a ~ x, design, bins = 40, donors = any_of(Inf, 50)),
    members = impute(y + y2 ~ class, design, household = ~psu)
  )
  if (kind == "rules") {
    noted <- any(grepl("No imputed values were found", summary(imp)$notes))
    stopifnot(noted || all(check_rules(imp, ruled$rules)$pass == 400))
  }
  found <- any_of(
    function() svymean(~y, imp),
    function() svymean(~y, imp, variance = "bootstrap", replicates = 800),
    function() svyby(~y, ~ I(psu * 10 + rank(x) %% 10), imp, svymean)
  )()
  stopifnot(is.finite(coef(found)), is.finite(SE(found)))
}

# "result", the class of an expected error, or a description of what went wrong.
stress_once <- function(seed, kind) {
  withr::local_seed(seed)
  run <- function() {
    if (kind == "large") {
      return(stress_large())
    }
    data <- if (kind == "hostile") hostile_data() else ordinary_data()
    design <- stress_design(data)
    imp <- stress_imputation(design)
    check_stress_result(imp, data, kind == "hostile")
  }
  tryCatch(
    suppressWarnings(withRestarts(
      {
        run()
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
