# The plain call on real files used as populations. real-populations/files.R has the files and their
# statistics, and samples.R the samples, in which 15 to 40% of each item is missing at random.
#
# A statistic's bias is against the same sample without holes, in that sample's standard errors. A
# root mean square is net of the study's own noise. Coverage is of the mean estimate without holes,
# pooled over the statistics.
#
# Each sample's results are kept in the folder SVYIMPUTE_SAMPLE_STORE as they come, if that is set,
# and a later run goes on from there. Empty the folder when the code changes. SVYIMPUTE_SIZES,
# SVYIMPUTE_METHODS and SVYIMPUTE_FILES can each name a few, so that a run takes under an hour.
source("tools/common/start.R")
source("tools/common/designs.R")
source("tools/studies/real-populations/files.R")
source("tools/studies/real-populations/samples.R")

chained <- function(flexible) {
  function(population, holed, names) {
    imp <- svyimpute_chained(population$formula, as_design(holed), flexible = flexible)
    estimate_all(population, imp, names)
  }
}
by_mice <- function(...) {
  function(population, holed, names) estimate_with_mice(population, holed, ...)
}
methods <- list(
  flexible = chained(TRUE),
  straight = chained(FALSE),
  mice = by_mice(),
  trees = by_mice(method = "cart")
)
methods <- chosen("SVYIMPUTE_METHODS", methods)
sizes <- chosen("SVYIMPUTE_SIZES", c(`500` = 500, `3000` = 3000, `20000` = 20000))

# The value of `code`, from the store if it is there under that `name`.
stored <- function(name, code) {
  folder <- Sys.getenv("SVYIMPUTE_SAMPLE_STORE")
  path <- file.path(folder, paste0(make.names(name), ".rds"))
  if (!nzchar(folder)) {
    return(code)
  }
  if (!file.exists(path)) {
    dir.create(folder, showWarnings = FALSE, recursive = TRUE)
    saveRDS(code, path)
  }
  readRDS(path)
}

# A row for each of a file's statistics.
file_results <- function(file, population, size, method) {
  count <- if (size > 3000 || method %in% c("mice", "trees")) 20 else 100
  results <- simulate(count, function() {
    stored(paste(file, size, method, rlang::hash(.Random.seed)), {
      sample <- draw_sample(population, size)
      full <- estimate_all(population, as_design(sample$full))
      found <- methods[[method]](population, sample$holed, attr(full, "names_by_call"))
      cbind(found, full = full[, "estimate"], full_se = full[, "se"])
    })
  })
  mean_of <- function(values) rowMeans(values, na.rm = TRUE)
  changes <- (results[, "estimate", ] - results[, "full", ]) /
    sqrt(mean_of(results[, "full_se", ]^2))
  covering <- function(estimate, se) {
    errors <- results[, estimate, ] - mean_of(results[, "full", ])
    100 * mean_of(abs(errors) <= qnorm(0.975) * results[, se, ])
  }
  data.frame(
    file = file,
    statistic = rownames(results),
    bias = mean_of(changes),
    noise = sqrt(apply(changes, 1, var, na.rm = TRUE) / rowSums(!is.na(changes))),
    coverage = covering("estimate", "se"),
    full = covering("full", "full_se"),
    warned = 100 * mean_of(results[, "warned", ])
  )
}

summed_up <- function(rows) {
  data.frame(
    Statistics = nrow(rows),
    `Root mean square bias` = fixed(sqrt(max(0, mean(rows$bias^2 - rows$noise^2, na.rm = TRUE)))),
    Largest = fixed(max(abs(rows$bias), na.rm = TRUE)),
    Coverage = fixed(mean(rows$coverage, na.rm = TRUE), 1),
    `Full response` = fixed(mean(rows$full), 1),
    Warned = fixed(mean(rows$warned), 1),
    check.names = FALSE
  )
}

populations <- chosen("SVYIMPUTE_FILES", real_populations)
populations <- Filter(length, lapply(populations, function(read) read()))
for (size in sizes) {
  for (method in names(methods)) {
    by_file <- Map(file_results, names(populations), populations, size, method)
    all <- do.call(rbind, by_file)
    table <- do.call(rbind, lapply(c(by_file, All = list(all)), summed_up))
    name <- paste(method, size)
    print_table(cbind(File = rownames(table), table), name, name)
    worst <- head(all[order(-abs(all$bias)), ], 10)
    worst[-(1:2)] <- lapply(worst[-(1:2)], fixed)
    print_table(worst, "The ten largest biases", paste(name, "worst"))
  }
}
