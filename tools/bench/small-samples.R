source("tools/common/timing.R")
source("tools/common/each-method.R")

# With no strata or clusters survey is at its fastest, which is the hardest case for us.
design <- svydesign(~1, weights = ~w, data = with_breakdown(plain_file(200)))
repeatedly <- function(job) {
  found <- measure(
    for (again in 1:50) {
      job()
    },
    7
  )
  list(seconds = found$seconds / 50, memory = NA)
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
