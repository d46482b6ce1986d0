source("tools/common/timing.R")

rows <- 1e6
data <- plain_file(rows)
data$y <- NULL
common <- rnorm(rows)
# Normal, skewed, ordinal and binary items in turn, each with 20% missing.
shapes <- list(identity, exp, function(z) round(pmin(pmax(z, -2), 2)), function(z) {
  as.numeric(z > 0)
})
items <- paste0("q", 1:20)
for (item in seq_along(items)) {
  values <- shapes[[(item - 1) %% 4 + 1]](0.3 * data$x1 + 0.5 * common + 0.8 * rnorm(rows))
  data[[items[item]]] <- replace(values, runif(rows) < 0.2, NA)
}
design <- plain_design(data)
imputing <- measure(imp <<- svyimpute_chained(q1:q20 ~ x1 + x2 + x3 + x4, design, seed = 1), 1)
peaks <- memory_field("VmHWM")
estimating <- measure(svymean(reformulate(items), imp), 1)
print_table(data.frame(
  Job = c("Impute a million rows by 20 items, 20% missing, with 20 draws", "Then all their means"),
  Seconds = c(seconds(imputing), seconds(estimating)),
  `The process's peak, MB` = round(c(peaks, memory_field("VmHWM"))),
  Target = "under 6,000",
  check.names = FALSE
))
