source("tools/common/timing.R")
source("tests/testthat/helper-stress.R")

data <- transform(plain_file(1e5), id = factor(seq_len(1e5)))
noise <- matrix(rnorm(4e6), 1e5)
design <- svydesign(~1, weights = ~w, data = data)
fractional <- svyimpute_mr(y ~ x1, design, type = "fractional")
under_rules <- function(shape, count) {
  ruled <- many_rules(shape, count, 2000)
  data <- lapply(ruled$data, function(values) replace(values, runif(2000) < 0.15, NA))
  design <- svydesign(~1, weights = rep(1, 2000), data = as.data.frame(data))
  function() svyimpute_chained(. ~ 1, design, rules = ruled$rules)
}
sixty_dense_inequalities <- under_rules("dense", 60)
sum_of_300_parts <- under_rules("sum", 300)
jobs <- alist(
  svyimpute_regression(y ~ id, design),
  svyimpute_mc(y ~ id, design),
  svyimpute_nn(y ~ id, design),
  svyimpute_chained(y ~ id, design),
  svymean(~y, fractional, variance = "berger"),
  svymean(~y, fractional, variance = "jackknife"),
  svymean(~ I(y > 20), fractional),
  svyquantile(~y, fractional, 0.5),
  imputations(fractional),
  sixty_dense_inequalities(),
  sum_of_300_parts()
)
refuses <- function(job) {
  stopifnot(inherits(tryCatch(eval(job), error = identity), "svyimpute_error_limit"))
}
times <- vapply(jobs, function(job) seconds(measure(refuses(job), 1)), "")
print_table(
  data.frame(Call = vapply(jobs, deparse, ""), `Seconds to refuse` = times, check.names = FALSE),
  "100,000 rows, or 2,000 under rules"
)

chained <- svyimpute_chained(y ~ x1, plain_design(data))

# A signal from outside, two seconds into a long call.
long_jobs <- alist(
  svymean(
    ~y,
    svyimpute_mr(y ~ x1 + x2, plain_design(data), response = ~x1),
    variance = "bootstrap",
    replicates = 9000
  ),
  svymean(
    ~y,
    svyimpute_mc(y + x3 + x4 ~ x1 + x2, plain_design(data)),
    variance = "bootstrap",
    replicates = 500
  ),
  svyimpute_nn(y ~ noise, design),
  svyimpute_chained(y ~ x1 + x2, design, sweeps = 1000),
  svymean(~y, chained, variance = "bootstrap", replicates = 5000)
)
delays <- vapply(
  long_jobs,
  function(job) {
    system(paste0("(sleep 2; kill -INT ", Sys.getpid(), ")"), wait = FALSE)
    start <- Sys.time()
    stopifnot(identical(
      tryCatch(eval(job), interrupt = function(condition) "interrupted"),
      "interrupted"
    ))
    as.numeric(Sys.time() - start, units = "secs") - 2
  },
  0
)
cat("\nCtrl-C ended", length(delays), "long calls within", fixed(max(delays)), "seconds.\n")
