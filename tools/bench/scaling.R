source("tools/common/timing.R")
source("tools/common/each-method.R")

# Each measurement gets a forked process, so that none finds memory that another has freed.
at_size <- function(rows) {
  design <- plain_design(with_breakdown(plain_file(rows)))
  lapply(each_method, function(job) {
    parallel::mccollect(parallel::mcparallel(measure(job(design))))[[1]]
  })
}
small <- at_size(1e5)
large <- at_size(1e6)
field <- function(results, name) vapply(results, `[[`, 0, name)
print_table(data.frame(
  Method = names(each_method),
  `Seconds, 100,000 rows` = vapply(small, seconds, ""),
  `Seconds, a million` = vapply(large, seconds, ""),
  `Ratio (target 15)` = fixed(field(large, "seconds") / field(small, "seconds"), 1),
  `Peak MB, 100,000` = round(field(small, "memory")),
  `Peak MB, a million` = round(field(large, "memory")),
  `Ratio (target 12)` = fixed(field(large, "memory") / field(small, "memory"), 1),
  check.names = FALSE
))
