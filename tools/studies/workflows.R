# Searches for wrong numbers among random workflows. A seed draws a population, one of seven
# designs, a pattern of missing values, one to three steps in any order (with classes, filters and
# totals), and up to four statistics, with domains and derived variables. Every sixth seed has a
# chained imputation. Every model is right, but for the variables that it leaves out at random, and
# for the skewed errors of some populations. A workflow is repeated on up to 700 samples of 300
# units.
#
# A statistic is "refused" or "warned" of if that happens in most samples. Otherwise the samples
# with no warning are compared with the same samples under full response. It has "failed" if its
# bias is over half a standard error, or its variance is off by over 25%, by more than two Monte
# Carlo errors. A failure whose result names a variable that it assumes to be unrelated is
# "assumed". The rest are "sound". The script exits with an error if any failed.
#
# SVYIMPUTE_WORKFLOWS gives the seeds, as in 301:350. Results are kept for each build of the package
# and of this study, so a run that is stopped goes on where it was.
#
# Fractional imputation is drawn only above 400: use seq(402, 600, 6) for it. At this sample size it
# mostly has numbers in a few bins, or sparse cells, and so is often warned of.
source("tools/common/start.R")
scripts <- file.path("tools/studies/workflows", c("populations.R", "chains.R", "verdicts.R"))
for (script in scripts) {
  source(script)
}
options(svyimpute.threads = 1)

seeds <- eval(str2lang(Sys.getenv("SVYIMPUTE_WORKFLOWS", "1:400")))
code <- lapply(as.list(asNamespace("svyimpute"), sorted = TRUE), function(one) {
  if (is.function(one)) deparse(one)
})
build <- rlang::hash(list(
  code,
  unname(tools::md5sum(c(
    scripts,
    list.files("src/rust", "[.]rs$", full.names = TRUE, recursive = TRUE)
  )))
))
folder <- file.path(tools::R_user_dir("svyimpute", "cache"), "workflows", build)
dir.create(folder, recursive = TRUE, showWarnings = FALSE)

results <- parallel::mclapply(
  seeds,
  function(seed) {
    path <- file.path(folder, paste0(seed, ".rds"))
    if (!file.exists(path)) {
      saveRDS(run_workflow(seed), paste0(path, ".part"))
      file.rename(paste0(path, ".part"), path)
    }
    readRDS(path)
  },
  mc.cores = getOption("mc.cores", if (.Platform$OS.type == "unix") 2 else 1),
  mc.preschedule = FALSE
)
crashed <- !vapply(results, is.data.frame, NA)
for (index in which(crashed)) {
  message("Workflow ", seeds[index], " stopped: ", results[[index]])
}
results <- do.call(rbind, results[!crashed])

# A test for an omitted variable can miss, and the result then says what it assumes.
results$verdict[results$verdict == "failed" & results$noted > 0.5] <- "assumed"
verdicts <- c("sound", "warned", "refused", "assumed", "failed")
counts <- addmargins(table(results$steps, factor(results$verdict, verdicts)), 1)
print_table(
  data.frame(
    Steps = sub("Sum", "All", rownames(counts)),
    Statistics = rowSums(counts),
    apply(counts, 2, function(count) {
      paste0(count, " (", fixed(100 * count / rowSums(counts), 1), "%)")
    })
  ),
  paste(sum(!crashed), "workflows"),
  paste(length(seeds), "seeds", min(seeds), "to", max(seeds))
)
sound <- results[results$verdict == "sound", ]
cat(
  "\nAmong the sound, the 5, 50 and 95% points of the bias in standard errors are",
  fixed(quantile(sound$bias, c(0.05, 0.5, 0.95)))
)
cat(", and of the variance ratio", fixed(quantile(sound$ratio, c(0.05, 0.5, 0.95))), "\n")
findings <- results[results$verdict %in% c("assumed", "failed"), ]
if (nrow(findings) > 0) {
  findings[c("bias", "ratio")] <- lapply(findings[c("bias", "ratio")], fixed)
  print_table(
    findings[c(
      "seed",
      "verdict",
      "design",
      "pattern",
      "chain",
      "statistic",
      "samples",
      "silent",
      "bias",
      "ratio"
    )],
    "Findings"
  )
}
quit(status = as.integer(any(crashed) || any(results$verdict == "failed")))
