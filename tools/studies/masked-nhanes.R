# Matrix completion on real items: the 1,997 complete NHANES rows, with about 30% of their 125
# items' cells masked, depending on the covariates. "error" compares the means with those of a
# plain-R regression AIPW, over 30 masks. "coverage" is in %, over 100 masked samples of 1,000 rows.
source("tools/common/start.R")

nhanes <- read_real("nhanes_2015.csv")
if (is.null(nhanes)) {
  quit()
}
complete <- na.omit(nhanes)
items <- Filter(function(item) var(complete[[item]]) > 0, nhanes_items(nhanes))
covariates <- ~ age + sex + race + education + partnered
model <- all_of(items) ~ age + sex + race + education + partnered

regression_aipw <- function(data) {
  x <- model.matrix(covariates, data)
  y <- as.matrix(data[items])
  p <- oracle_propensities(y, x, data$WTINT2YR, 1e-8)
  fitted <- sapply(seq_along(items), function(j) {
    seen <- !is.na(y[, j])
    x %*% lm.wfit(x[seen, ], y[seen, j], (data$WTINT2YR / p[, j])[seen])$coefficients
  })
  oracle_aipw(y, fitted, p, data$WTINT2YR)
}

moments <- cov.wt(complete[items], complete$WTINT2YR / sum(complete$WTINT2YR))
distance <- function(means) mean((means - moments$center)^2 / diag(moments$cov))
errors <- simulate(30, function() {
  data <- mask_nhanes(complete, items)
  imp <- svyimpute_mc(model, nhanes_design(data))
  c(
    distance(coef(svymean(reformulate(items), imp))),
    distance(regression_aipw(data)),
    mean(is.na(data[items]))
  )
})
ratio <- mean(errors[1, ]) / mean(errors[2, ])
ratio_error <- sd(errors[1, ] - ratio * errors[2, ]) / mean(errors[2, ]) / sqrt(ncol(errors))
print_table(
  data.frame(
    `Squared error over regression AIPW's` = fixed(ratio, 3),
    `Monte Carlo error` = fixed(ratio_error, 3),
    check.names = FALSE
  ),
  sprintf(
    "%d rows, %d items, %d masks of %.0f%% of cells",
    nrow(complete),
    length(items),
    ncol(errors),
    100 * mean(errors[3, ])
  ),
  "error"
)

covered <- simulate(100, function() {
  data <- mask_nhanes(complete[sample(nrow(complete), 1000, replace = TRUE), ], items)
  imp <- svyimpute_mc(model, svydesign(~1, weights = ~WTINT2YR, data = data))
  sapply(c("linearization", "naive"), function(variance) {
    found <- svymean(reformulate(items), imp, variance = variance)
    covers(coef(found) - moments$center, SE(found))
  })
})
print_table(
  data.frame(
    Coverage = fixed(mean(covered[1, ]), 1),
    `Monte Carlo error` = fixed(sd(covered[1, ]) / sqrt(ncol(covered)), 1),
    Naive = fixed(mean(covered[2, ]), 1),
    check.names = FALSE
  ),
  paste("Coverage in %, over", ncol(covered), "samples of 1,000"),
  "coverage"
)
