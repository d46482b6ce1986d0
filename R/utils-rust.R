# Every call of the Rust core goes through here.

# For a job on fewer values than this, starting threads costs more than it saves.
threaded_work <- 2e4

# `...` is a registered routine, and then its arguments. `work` is roughly how many values the job
# handles, and `task` is the title of its progress bar. `explain(failure)` raises the error for a
# failure that the caller expects.
call_rust <- function(..., work = 0, task = "Working", explain = NULL) {
  session <- list(threads = 0L)
  stopped_by <- NULL
  if (work >= threaded_work) {
    bar <- progress_bar(task)
    on.exit(bar$close())
    session <- list(threads = thread_count(), poll = function(progress) {
      stopped_by <<- stopped_by %||% poll_once(bar, progress)
      is.null(stopped_by)
    })
  }
  # The arguments are evaluated while Ctrl-C still works. From here on, only the poll can see it.
  list(...)
  answer <- suspendInterrupts(.Call(..., session))
  if (inherits(stopped_by, "interrupt")) {
    rlang::interrupt()
  } else if (!is.null(stopped_by)) {
    stop(stopped_by)
  }
  # A NULL answer, or an interruption that the poll did not record, means that memory ran out.
  if (is.null(answer) || identical(answer$failure$kind, "interrupted")) {
    fail("memory", "R ran out of memory. Free some, or analyse fewer items or replicates at once.")
  }
  if (!is.null(answer$failure)) {
    raise_failure(answer$failure, explain)
  }
  answer$value
}

# The interrupt, or the error of an expired setTimeLimit(), that is waiting; else NULL.
poll_once <- function(bar, progress) {
  tryCatch(
    {
      # A bar that cannot be drawn is no reason to stop.
      try(bar$update(progress$done, progress$total), silent = TRUE)
      allowInterrupts(Sys.sleep(0))
      NULL
    },
    interrupt = identity,
    error = identity
  )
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
    if (proc.time()[["elapsed"]] >= due) {
      if (is.null(bar)) {
        bar <<- cli::cli_progress_bar(task, .auto_close = FALSE)
      }
      known <- if (total > done) total else NA
      cli::cli_progress_update(set = done, total = known, id = bar, force = cli::is_dynamic_tty())
    }
  }
  list(update = update, close = function() if (!is.null(bar)) cli::cli_progress_done(bar))
}

raise_failure <- function(failure, explain) {
  if (!is.null(explain)) {
    explain(failure)
  }
  if (failure$kind == "panic") {
    fail_internal(failure$message)
  }
  if (failure$kind == "overflow") {
    fail_overflow()
  }
  fail(
    "fit",
    "A model could not be fitted (",
    sub("_", " ", failure$kind),
    "). Simplify it, or merge small classes and levels."
  )
}
