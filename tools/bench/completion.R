source("tools/common/timing.R")

drawn <- mao_sample(mao_population(), units = 10)
means <- reformulate(colnames(drawn$y))
impute <- function(method) {
  svyimpute_mc(mao_formula(), drawn$design, response = ~ x1 + x2 + x3, method = method, seed = 1)
}
# Any one mean refits all the items in every replicate.
job <- function(method, means) svymean(means, impute(method), variance = "BRR")

replicates <- as.svrepdesign(drawn$design, type = "Fay", fay.rho = 0.5)
all_weights <- cbind(drawn$w, weights(replicates, "analysis"))
x <- cbind(1, drawn$x)
tuning <- list(tau1 = 1e-5, tau2 = 1e-3, alpha = 1)
plain <- measure(
  apply(
    all_weights,
    2,
    oracle_closed_form,
    y = drawn$y,
    x = x,
    tuning = tuning,
    response = x[, 1:4],
    epsilon = 1e-8
  ),
  2
)
baseline <- paste(ncol(all_weights), "plain-R closed-form fits")
table <- rbind(
  compare(
    "300 by 500, closed form: tune, fit, 16 refits",
    measure(job("closed_form", ~y1), 7),
    baseline,
    plain,
    30
  ),
  compare(
    "The same, with all 500 means and their covariances",
    measure(job("closed_form", means), 5),
    baseline,
    plain,
    30
  ),
  compare(
    "300 by 500, iterative: tune, fit, 16 refits",
    measure(job("iterative", ~y1)),
    baseline,
    plain,
    10
  ),
  compare(
    "The same, with all 500 means and their covariances",
    measure(job("iterative", means)),
    baseline,
    plain,
    10
  )
)

refit <- function(threads) {
  options(svyimpute.threads = threads)
  on.exit(options(svyimpute.threads = NULL))
  imp <- impute("iterative")
  timing <- measure(result <<- svymean(~y1, imp, variance = "jackknife"), 1)
  c(timing, list(result = result, again = measure(svymean(~y2, imp, variance = "jackknife"), 1)))
}
result <- NULL
one <- refit(1)
two <- refit(2)
stopifnot(identical(one$result, two$result))
table <- rbind(
  table,
  compare("30 refits on two threads, with identical results", two, "One thread", one, 1.6),
  replace(
    compare("A second statistic with those replicates", two$again, "The first", two, 2),
    "Target",
    "no refit"
  )
)

nhanes <- read_real("nhanes_2015.csv")
if (!is.null(nhanes)) {
  items <- nhanes_items(nhanes)
  design <- nhanes_design(nhanes)
  ours <- measure(svymean(
    reformulate(items),
    svyimpute_mc(INDFMPIR:WHQ190 ~ age + sex + race + education + partnered, design, seed = 1),
    variance = "BRR"
  ))
  columns <- type.convert(
    nhanes[c("age", "sex", "race", "education", "partnered", items)],
    as.is = FALSE
  )
  theirs <- measure(suppressWarnings(mice::mice(columns, m = 1, maxit = 1, printFlag = FALSE)), 1)
  table <- rbind(
    table,
    compare(
      "NHANES: tune, impute 125 items, all means with BRR",
      ours,
      "One pass of `mice`",
      theirs,
      25
    )
  )
}
print_table(table)
