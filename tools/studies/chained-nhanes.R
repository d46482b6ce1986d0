# Chained imputation of real items: the 1,997 complete NHANES rows, with about 30% of cells masked,
# depending on the covariates. SVYIMPUTE_PARTS can name a few of error12, error125, coverage12 and
# coverage125.
#
# The statistics are the items' means or shares, the correlations among 12 items, and 16 regression
# coefficients; with 125 items, 60 more correlations. Weight, height, waist and body mass index are
# among the 12, and nearly determine each other. The "error" tables give the mean absolute error in
# standard errors of the unmasked file, over 20 masks (10 with 125 items). The "coverage" tables are
# in %, on 100 samples (20) that are drawn from those rows and then masked. Monte Carlo errors are
# in brackets.
source("tools/common/start.R")
source("tools/common/designs.R")

nhanes <- read_real("nhanes_2015.csv")
if (is.null(nhanes)) {
  quit()
}
complete <- na.omit(nhanes)
covariates <- c("age", "sex", "race", "education", "partnered")
regressions <- list(
  list(formula = BMXBMI ~ INDFMPIR + HSD010 + ALQ101 + age, family = gaussian()),
  list(formula = INDFMPIR ~ HIQ011 + DPQ020 + BMXWAIST + sex, family = gaussian()),
  list(formula = BPQ020 ~ BMXBMI + HSD010 + INDFMPIR + age, family = quasibinomial()),
  list(formula = ALQ101 ~ BMXHT + IND235 + DPQ020 + HIQ011, family = quasibinomial())
)

# Correlations are among the twelve items, and with all 125 among 60 random pairs besides.
set.seed(0)
all_items <- Filter(function(item) var(complete[[item]]) > 0, nhanes_items(nhanes))
others <- combn(setdiff(all_items, nhanes_dozen), 2)
sets <- list(
  `12` = list(items = nhanes_dozen, pairs = combn(nhanes_dozen, 2)),
  `125` = list(
    items = all_items,
    pairs = cbind(combn(nhanes_dozen, 2), others[, sample(ncol(others), 60)])
  )
)

kinds_of <- function(set) {
  is_share <- vapply(complete[set$items], function(values) all(values %in% 0:1), NA)
  c(
    ifelse(is_share, "shares", "means"),
    rep("correlations", ncol(set$pairs)),
    rep("coefficients", 16)
  )
}

# Estimates and standard errors, from one call for all the moments.
estimate <- function(design, set, ...) {
  paired <- unique(as.vector(set$pairs))
  left <- c(paired, set$pairs[1, ])
  right <- c(paired, set$pairs[2, ])
  moments <- svymean(reformulate(c(set$items, sprintf("I(%s * %s)", left, right))), design, ...)
  correlations <- vapply(
    seq_len(ncol(set$pairs)),
    function(pair) {
      at <- c(
        match(set$pairs[, pair], set$items),
        length(set$items) + c(match(set$pairs[, pair], paired), length(paired) + pair)
      )
      value <- eval(correlation, as.list(setNames(coef(moments)[at], moment_names)))
      slopes <- attr(value, "gradient")
      c(value, sqrt(slopes %*% vcov(moments)[at, at] %*% t(slopes)))
    },
    numeric(2)
  )
  fits <- lapply(regressions, function(model) {
    fit <- svyglm(model$formula, design, family = model$family, ...)
    cbind(coef(fit), SE(fit))[-1, ]
  })
  rbind(cbind(coef(moments), SE(moments))[set$items, ], t(correlations), do.call(rbind, fits))
}
moment_names <- c("a", "b", "aa", "bb", "ab")
correlation <- deriv(~ (ab - a * b) / sqrt((aa - a^2) * (bb - b^2)), moment_names)

# The same estimates, each from the rows that have its variables.
available_cases <- function(data, set) {
  w <- data$WTINT2YR
  correlations <- apply(set$pairs, 2, function(pair) {
    known <- complete.cases(data[pair])
    cov.wt(data[known, pair], w[known], cor = TRUE)$cor[1, 2]
  })
  fits <- lapply(regressions, function(model) {
    coef(glm(model$formula, model$family, cbind(data, scaled = w / mean(w)), scaled))[-1]
  })
  means <- vapply(data[set$items], weighted.mean, 0, w, na.rm = TRUE)
  # A rare item may be constant among the cases, and then shows no correlation.
  c(means, replace(correlations, is.na(correlations), 0), unlist(fits))
}

weighted_design <- function(data) svydesign(~1, weights = ~WTINT2YR, data = data)

impute <- function(method, data, set) {
  method(reformulate(covariates, call("all_of", set$items)), weighted_design(data))
}

# mice gets the same predictors, with yes and no as factors, and as many imputations.
by_mice <- function(data, set) {
  shares <- set$items[kinds_of(set)[seq_along(set$items)] == "shares"]
  input <- data[c(set$items, covariates)]
  factors <- c(shares, "sex", "race", "education")
  input[factors] <- lapply(input[factors], factor)
  completed <- suppressWarnings(mice::mice(input, m = 20, printFlag = FALSE))
  rowMeans(sapply(mice::complete(completed, "all"), function(one) {
    one[shares] <- lapply(one[shares], function(values) as.numeric(values == "1"))
    available_cases(replace(data, set$items, one[set$items]), set)
  }))
}

by_kind <- function(values, set, describe) {
  kinds <- kinds_of(set)
  groups <- c(split(seq_along(kinds), factor(kinds, unique(kinds))), list(all = seq_along(kinds)))
  vapply(
    groups[c("means", "shares", "correlations", "coefficients", "all")],
    function(rows) describe(values[rows, , drop = FALSE]),
    ""
  )
}

with_error <- function(by_sample, digits) {
  paste0(
    fixed(mean(by_sample), digits),
    " (",
    fixed(sd(by_sample) / sqrt(length(by_sample)), digits),
    ")"
  )
}

error_study <- function(set, masks) {
  unmasked <- estimate(weighted_design(complete), set)
  errors <- simulate(masks, function() {
    data <- mask_nhanes(complete, set$items)
    estimates <- cbind(
      chained = estimate(impute(svyimpute_chained, data, set), set, variance = "naive")[, 1],
      `available cases` = available_cases(data, set),
      mice = if (length(set$items) == 12) by_mice(data, set),
      `matrix completion` = if (length(set$items) > 12) {
        coef(svymean(reformulate(set$items), impute(svyimpute_mc, data, set)))[seq_len(nrow(
          unmasked
        ))]
      }
    )
    abs(estimates - unmasked[, 1]) / unmasked[, 2]
  })
  cells <- t(apply(errors, 2, by_kind, set, function(values) with_error(colMeans(values), 3)))
  print_table(
    data.frame(Method = rownames(cells), replace(cells, grepl("NA", cells), "")),
    paste(
      length(set$items),
      "items,",
      dim(errors)[3],
      "masks: mean absolute error, in standard errors of the unmasked file"
    ),
    paste("error", length(set$items), "items")
  )
}

coverage_study <- function(set, samples) {
  truth <- available_cases(complete, set)
  covered <- simulate(samples, function() {
    full <- complete[sample(nrow(complete), replace = TRUE), ]
    imp <- impute(svyimpute_chained, mask_nhanes(full, set$items), set)
    tables <- list(
      chained = estimate(imp, set),
      naive = estimate(imp, set, variance = "naive"),
      `full response` = estimate(weighted_design(full), set)
    )
    sapply(tables, function(table) 100 * is_covered(table[, 1] - truth, table[, 2]))
  })
  cells <- t(apply(covered, 2, by_kind, set, function(values) with_error(colMeans(values), 1)))
  print_table(
    data.frame(Method = rownames(cells), cells),
    paste(length(set$items), "items,", dim(covered)[3], "samples: coverage in %"),
    paste("coverage", length(set$items), "items")
  )
}

# A correlation that does not exist covers nothing.
is_covered <- function(error, se) (abs(error) <= qnorm(0.975) * se) %in% TRUE

parts <- list(
  error12 = function() error_study(sets$`12`, 20),
  error125 = function() error_study(sets$`125`, 10),
  coverage12 = function() coverage_study(sets$`12`, 100),
  coverage125 = function() coverage_study(sets$`125`, 20)
)
for (part in chosen("SVYIMPUTE_PARTS", parts)) {
  part()
}
