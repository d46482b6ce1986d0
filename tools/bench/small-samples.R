source("tools/common/timing.R")
source("tools/common/each-method.R")

# Ten strata of two PSUs.
data <- transform(with_breakdown(plain_file(200)), stratum = stratum %% 10, psu = psu %% 20)
design <- plain_design(data)
repeatedly <- function(job) {
  found <- measure(
    for (again in 1:100) {
      job()
    },
    7
  )
  list(seconds = found$seconds / 100, memory = NA)
}
alone <- repeatedly(function() svymean(~x1, design))
rows <- Map(
  function(name, job) {
    compare(name, repeatedly(function() job(design)), "`svymean` alone", alone, 1 / 5)
  },
  names(each_method),
  each_method
)
print_table(do.call(rbind, rows)[-3])
