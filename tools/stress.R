source("tools/common/start.R")
source("tests/testthat/helper-stress.R")

outcomes <- unlist(parallel::mclapply(
  seq_len(as.integer(commandArgs(TRUE))),
  stress_once,
  mc.cores = 2
))
faulty <- !grepl("^(result|warned|svyimpute_error)", outcomes)
print(sort(table(outcomes[!faulty]), decreasing = TRUE))
for (seeds in split(which(faulty), outcomes[faulty])) {
  cat(outcomes[seeds[1]], "| seeds", head(seeds, 5), "|", length(seeds), "in all\n")
}
cat(length(outcomes), "inputs,", sum(faulty), "faults\n")
quit(status = as.integer(any(faulty) || length(outcomes) != as.integer(commandArgs(TRUE))))
