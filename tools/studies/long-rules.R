# Chained imputation under long lists of rules, where recipients with different missing items share
# their models. Each population has a table, on 100 samples of 1,000 with 20% of every item missing.
#
# The statistics are six items' means, and their shares above the upper quartile. Coverage is in %,
# over all six. The bias is against the same sample with full response. "SE over true" is the mean
# standard error over the estimates' standard deviation.
source("tools/common/start.R")
source("tests/testthat/helper-stress.R")

size <- 1000

with_sum <- function(parts, relation = "==", slack = 0) {
  names(parts) <- paste0("v", seq_along(parts))
  rules <- c(paste(paste(names(parts), collapse = " + "), relation, "total"))
  rules <- c(rules, paste(names(parts), ">= 0"))
  list(
    data = cbind(parts, total = rowSums(parts) + slack),
    rules = lapply(paste("~", rules), as.formula)
  )
}

set.seed(1)
gammas <- function(count) as.data.frame(matrix(rgamma(1e5 * count, 2), 1e5))
populations <- list(
  `14 parts of unlike sizes` = with_sum(gammas(14) * rep(1.25^(1:14), each = 1e5)),
  `60 parts` = with_sum(gammas(60)),
  `20 parts that grow with the unit` = with_sum(gammas(20) * rlnorm(1e5, sdlog = 0.7)),
  `30 parts under a close cap` = with_sum(gammas(30), "<=", rexp(1e5)),
  `30 items in order` = many_rules("order", 30, 1e5),
  `30 items under one top` = many_rules("star", 30, 1e5)
)
recs <- read_real("recs_2015.csv.gz")
if (!is.null(recs)) {
  bills <- recs[c("DOLLAREL", "DOLLARNG", "DOLLARLP", "DOLLARFO")]
  homes <- replicate(4, bills[sample(nrow(recs), 1e5, TRUE, recs$NWEIGHT), ], FALSE)
  populations$`The 16 fuel bills of four RECS homes` <- with_sum(do.call(cbind, homes))
}

# For up to six items' means, and their shares above the population's upper quartile.
one_sample <- function(population, items, cuts) {
  data <- population$data[sample(1e5, size), ]
  formula <- reformulate(c(items, sprintf("I(1 * (%s > %.17g))", items, cuts)))
  as_design <- function(data) svydesign(~1, weights = rep(100, size), data = data)
  full <- svymean(formula, as_design(data))
  data[] <- lapply(data, function(values) replace(values, runif(size) < 0.2, NA))
  warned <- 0
  result <- withCallingHandlers(
    svymean(formula, svyimpute_chained(. ~ 1, as_design(data), m = 5, rules = population$rules)),
    svyimpute_warning = function(warning) warned <<- 100
  )
  cbind(coef(result), SE(result), coef(full), SE(full), warned)
}

for (name in names(populations)) {
  population <- populations[[name]]
  items <- names(population$data)[round(seq(1, ncol(population$data) - 1, length.out = 6))]
  cuts <- vapply(population$data[items], quantile, 0, 0.75)
  truth <- c(colMeans(population$data[items]), colMeans(t(t(population$data[items]) > cuts)))
  results <- simulate(100, function() one_sample(population, items, cuts))
  figures <- function(rows) {
    errors <- results[rows, 1, ] - truth[rows]
    bias <- rowMeans(results[rows, 1, ] - results[rows, 3, ]) / rowMeans(results[rows, 2, ])
    data.frame(
      Coverage = fixed(covers(errors, results[rows, 2, ]), 1),
      `Full response` = fixed(covers(results[rows, 3, ] - truth[rows], results[rows, 4, ]), 1),
      `Largest bias in SEs` = fixed(bias[which.max(abs(bias))]),
      `SE over true` = fixed(mean(rowMeans(results[rows, 2, ]) / apply(errors, 1, sd))),
      `Warned, %` = round(mean(results[1, 5, ])),
      check.names = FALSE
    )
  }
  print_table(
    cbind(Statistic = c("Means", "Upper shares"), rbind(figures(1:6), figures(7:12))),
    name,
    name
  )
}
