# Each method on 100,000 rows with ten items, under ten rules and without them. Then sixty rules on
# 2,000 rows.
source("tools/common/timing.R")
source("tools/common/designs.R")
source("tests/testthat/helper-stress.R")

rows <- 1e5
firms <- data.frame(x = rnorm(rows), z = rnorm(rows), w = runif(rows, 5, 20))
size <- exp(6 + 0.5 * firms$x + 0.3 * rnorm(rows))
parts <- c("wages", "goods", "energy", "rent", "other")
firms[parts] <- size * matrix(rgamma(5 * rows, 4), rows) / 20
firms <- transform(
  firms,
  costs = wages + goods + energy + rent + other,
  profit = size * rnorm(rows, 0.1, 0.1)
)
firms <- transform(
  firms,
  revenue = costs + profit,
  bonus = wages * rbeta(rows, 1, 8),
  staff = 1 + rpois(rows, 9)
)
items <- c(parts, "costs", "profit", "revenue", "bonus", "staff")
for (item in items) {
  firms[[item]][runif(rows) < 0.1] <- NA
}
firms[runif(rows) < 0.1, setdiff(items, "revenue")] <- NA
rules <- c(
  lapply(paste("~", c(parts, "bonus"), ">= 0"), as.formula),
  ~ wages + goods + energy + rent + other == costs,
  ~ costs + profit == revenue,
  ~ bonus <= wages,
  ~ if (wages > 0) staff >= 1
)
design <- svydesign(~1, weights = ~w, data = firms)
# Without rules, ratio imputation needs its total, and parts that are not negative.
totalled <- subset(design, !is.na(costs))

methods <- list(
  chained = function(...) svyimpute_chained(all_of(items) ~ x + z, design, ...),
  # Without the rules this file's chain does not settle, and so takes far more sweeps.
  `chained, 6 sweeps` = function(...) {
    svyimpute_chained(all_of(items) ~ x + z, design, sweeps = 6, ...)
  },
  PMM = function(...) svyimpute_pmm(all_of(items) ~ x + z, design, ...),
  NN = function(...) svyimpute_nn(all_of(items) ~ x + z, design, ...),
  `hot deck` = function(...) svyimpute_hotdeck(all_of(items) ~ I(x > 0) + I(z > 0), design, ...),
  NNRI = function(...) svyimpute_nnri(all_of(parts) ~ costs, totalled, ...)
)
methods <- chosen("SVYIMPUTE_METHODS", methods)
print_table(do.call(
  rbind,
  Map(
    function(impute, name) {
      times <- if (startsWith(name, "chained")) 1 else 3
      compare(
        name,
        measure(impute(rules = rules), times),
        "Without rules",
        measure(impute(), times),
        1 / 3
      )
    },
    methods,
    names(methods)
  )
))

# In a process of its own, whose peak memory is then the job's. The seconds are the processor's.
alone <- function(code) {
  timed <- function() {
    start <- proc.time()
    memory <- measure(code, 1)$memory
    list(seconds = sum((proc.time() - start)[1:2]), memory = memory)
  }
  parallel::mccollect(parallel::mcparallel(timed()))[[1]]
}

sixty <- function(shape, name) {
  ruled <- many_rules(shape, 60 + (shape == "order"), 2000)
  data <- as.data.frame(lapply(ruled$data, function(values) {
    replace(values, runif(2000) < 0.15, NA)
  }))
  design <- svydesign(~1, weights = rep(10, 2000), data = cbind(data, x = rnorm(2000)))
  impute <- function(rules) quietly(svyimpute_chained(. ~ x, design, rules = rules, seed = 1))
  row <- function(job, ours, theirs) {
    cbind(compare(job, ours, "Without rules", theirs, 1 / 3), `Its peak MB` = round(theirs$memory))
  }
  imputing <- row(name, alone(impute(ruled$rules)), alone(impute(NULL)))
  files <- lapply(list(ruled$rules, NULL), impute)
  rbind(
    imputing,
    row("Then a mean", alone(svymean(~v5, files[[1]])), alone(svymean(~v5, files[[2]])))
  )
}
print_table(rbind(sixty("order", "Sixty ordering rules"), sixty("sum", "A sum of sixty parts")))
