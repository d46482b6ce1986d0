# Independent jobs, spread over the workers of a future plan if there is one.

worker_count <- function() {
  has_plan <- isNamespaceLoaded("future") && rlang::is_installed("future.apply")
  if (has_plan) future::nbrOfWorkers() else 1
}

# Like lapply(). `run` is a function of this package, so that no other data are sent to the workers.
on_workers <- function(jobs, run, ...) {
  if (length(jobs) < 2 || worker_count() <= 1) {
    return(lapply(jobs, run, ...))
  }
  future.apply::future_lapply(
    jobs,
    with_threads,
    run = run,
    threads = thread_count(),
    ...,
    future.globals = FALSE,
    future.packages = "svyimpute"
  )
}

with_threads <- function(job, run, threads, ...) {
  rlang::local_options(svyimpute.threads = threads)
  run(job, ...)
}
