# Jobs that need more memory than this process may have. Each must end in a result or in an error
# that says so, and never end the process.
source("tools/common/timing.R")
source("tests/testthat/helper-stress.R")

rows <- 4e4
data <- plain_file(rows)
holed <- function(values, rate = 0.3) replace(values, runif(length(values)) < rate, NA)
data$area <- factor(sample(1000, rows, TRUE))
data$code <- holed(factor(sample(45, rows, TRUE)))
data$home <- rep(1:2, each = rows / 2)
data$number <- holed(rnorm(rows))
items <- paste0("item", 1:200)
data[items] <- lapply(items, function(item) holed(rnorm(rows)))
design <- svydesign(~1, weights = ~w, data = data)
ruled <- many_rules("sum", 150, 2000)
parts <- svydesign(
  ~1,
  weights = rep(1, 2000),
  data = as.data.frame(lapply(ruled$data, holed, 0.15))
)
few <- svydesign(~1, weights = ~w, data = data[1:5000, ])
by_replicates <- function(imp) svymean(~y, imp, variance = "bootstrap", replicates = 4000)

jobs <- alist(
  draws = svyimpute_chained(y + code ~ x1, design, m = 1000),
  levels = svyimpute_regression(y ~ area, design),
  matches = svyimpute_nn(y ~ area, design),
  items = svyimpute_mc(all_of(items) ~ x1, design, method = "closed_form"),
  members = svymean(~y, svyimpute_chained(y ~ x1, design, m = 300, sweeps = 1, household = ~home)),
  cells = svyimpute_fractional(y + number + code ~ x1, design, bins = 100),
  rules = svyimpute_deduce(. ~ 1, parts, ruled$rules),
  refits = by_replicates(svyimpute_mc(y + number + code ~ x1, few, method = "closed_form")),
  fractions = as.svrepdesign(svyimpute_chained(y ~ x1, few), type = "bootstrap", replicates = 3000)
)
outcome <- function(job) {
  gc()
  error <- tryCatch(is.null(suppressMessages(quietly(eval(job)))), error = identity)
  if (!inherits(error, "error")) {
    "result"
  } else if (inherits(error, c("svyimpute_error_memory", "svyimpute_error_limit"))) {
    sub("svyimpute_error_", "", class(error)[1])
  } else if (grepl("cannot allocate|memory exhausted", conditionMessage(error))) {
    "R's own"
  } else {
    stop(error)
  }
}
for (name in names(jobs)) {
  cat(name, ": ", outcome(jobs[[name]]), ". ", sep = "")
}
cat("\n")
