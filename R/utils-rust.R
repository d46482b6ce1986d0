# The one door to the Rust core.

# Below this many cells, starting threads costs more than the job.
threaded_work <- 2e4

# `work` is the job's rough size in cells. `explain` words a failure that the caller expects.
call_rust <- function(routine, ..., work = 0, task = "Working", explain = NULL) {
  session <- list(threads = 0L)
  if (work >= threaded_work) {
    bar <- progress_bar(task)
    on.exit(bar$close())
    session <- list(threads = thread_count(), progress = bar$update)
  }
  answer <- .Call(dontCheck(routine), ..., session)
  if (!is.null(answer$failure)) {
    raise_failure(answer$failure, explain)
  }
  answer$value
}

thread_count <- function() {
  threads <- getOption("svyimpute.threads", 2L)
  check_number(threads, "options(svyimpute.threads)", low = 1, high = 1024, whole = TRUE)
  as.integer(threads)
}

progress_bar <- function(task) {
  bar <- NULL
  due <- proc.time()[["elapsed"]] + getOption("cli.progress_show_after", 2)
  update <- function(done, total) {
    # Rust polls for Ctrl-C itself, and would never hear of one that R took here.
    suspendInterrupts(
      if (proc.time()[["elapsed"]] >= due) {
        if (is.null(bar)) {
          bar <<- cli::cli_progress_bar(task, .auto_close = FALSE)
        }
        known <- if (total > done) total else NA
        cli::cli_progress_update(set = done, total = known, id = bar, force = cli::is_dynamic_tty())
      }
    )
  }
  list(update = update, close = function() if (!is.null(bar)) cli::cli_progress_done(bar))
}

raise_failure <- function(failure, explain) {
  if (failure$kind == "interrupted") {
    rlang::interrupt()
  }
  if (!is.null(explain)) {
    explain(failure)
  }
  if (failure$kind == "panic") {
    fail_internal(failure$message)
  }
  fail_overflow()
}
