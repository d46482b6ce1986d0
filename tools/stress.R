source("tools/common/start.R")
source("tests/testthat/helper-stress.R")

# A seed's kind does not depend on how many are run.
seeds <- seq_len(as.integer(commandArgs(TRUE)))
kinds <- rep_len(c("large", rep_len(c("ordinary", "ordinary", "hostile"), 49)), length(seeds))
batches <- split(seeds, (seeds - 1) %/% 50)
outcomes <- parallel::mclapply(
  batches,
  function(own) mapply(stress_once, own, kinds[own]),
  mc.cores = 2,
  mc.preschedule = FALSE
)
# A process that crashed returns nothing.
filled <- function(own, seeds) {
  if (length(own) == length(seeds)) own else rep("CRASH", length(seeds))
}
outcomes <- unlist(Map(filled, outcomes, batches), use.names = FALSE)

faulty <- !grepl("^(result|warned|svyimpute_error)", outcomes)
print(table(outcomes[!faulty], kinds[!faulty], dnn = NULL))
for (own in split(which(faulty), outcomes[faulty])) {
  cat(outcomes[own[1]], "| seeds", head(paste(own, kinds[own]), 5), "|", length(own), "in all\n")
}
valid <- mean(outcomes == "result")
cat(length(outcomes), " inputs, ", sum(faulty), " faults. ", sep = "")
cat(round(100 * valid), "% ended in a result, and at least 50% must.\n", sep = "")
quit(status = as.integer(any(faulty) || valid < 0.5))
