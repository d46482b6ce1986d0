source("tools/common/start.R")
set.seed(1)

memory_field <- function(name) {
  if (!file.exists("/proc/self/status")) {
    return(NA)
  }
  as.numeric(gsub("[^0-9]", "", grep(name, readLines("/proc/self/status"), value = TRUE))) / 1024
}

# The median time of `times` runs, and the first run's peak memory in MB above its start (Linux).
measure <- function(code, times = 3) {
  job <- eval(call("function", NULL, substitute(code)), parent.frame())
  gc()
  if (file.exists("/proc/self/clear_refs")) {
    cat("5", file = "/proc/self/clear_refs")
  }
  before <- memory_field("VmRSS")
  run <- function() {
    start <- Sys.time()
    quietly(job())
    as.numeric(Sys.time() - start, units = "secs")
  }
  first <- run()
  memory <- memory_field("VmHWM") - before
  list(
    seconds = median(c(first, vapply(seq_len(times - 1), function(again) run(), 0))),
    memory = memory
  )
}

seconds <- function(measured) trimws(formatC(measured$seconds, digits = 3, format = "fg"))

# A row of a table. `target` is the wanted speed-up; below 1, it is shown as a multiple of the time.
compare <- function(job, ours, baseline, theirs, target) {
  ratio <- theirs$seconds / ours$seconds
  says <- function(ratio) {
    if (target > 1) {
      paste0(signif(ratio, 3), " times faster")
    } else {
      paste0(signif(1 / ratio, 3), " times its time")
    }
  }
  data.frame(
    Job = job,
    Seconds = seconds(ours),
    `Peak MB` = round(ours$memory),
    Baseline = baseline,
    `Its seconds` = seconds(theirs),
    Result = says(ratio),
    Target = paste0(
      signif(if (target > 1) target else 1 / target, 3),
      if (ratio < target) " (missed)"
    ),
    check.names = FALSE
  )
}
