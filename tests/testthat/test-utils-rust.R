test_that("threads work in a forked child after the parent has used them", {
  skip_on_os("windows")
  run <- function(...) {
    se(svymean(~y, each_method$mc(clustered(make_sample(1200)), seed = 1), variance = "BRR"))
  }
  expected <- run()
  expect_identical(parallel::mclapply(1:2, run, mc.cores = 2), list(expected, expected))
})

test_that("Ctrl-C is a real interrupt, and leaves R usable", {
  skip_on_os("windows")
  skip_on_cran()
  imp <- each_method$mc(clustered(make_sample(6000)), seed = 1)
  # The progress callback runs only while the core is at work, so the signal lands there.
  signal <- list(
    update = function(...) tools::pskill(Sys.getpid(), tools::SIGINT),
    close = function() NULL
  )
  namespace <- asNamespace("svyimpute")
  suppressMessages(trace(
    "call_rust",
    bquote(progress_bar <- function(task) .(signal)),
    print = FALSE,
    where = namespace
  ))
  outcome <- tryCatch(
    try(svymean(~y, imp, variance = "bootstrap", replicates = 5000)),
    interrupt = function(condition) "interrupted"
  )
  suppressMessages(untrace("call_rust", where = namespace))
  expect_identical(outcome, "interrupted")
  expect_ratio(se(svymean(~y, imp, variance = "BRR")), se(svymean(~y, imp)), 0.05)
})

test_that("a panic comes back as a classed error", {
  expect_fails(call_rust(wrap__draw_random, list(), "100%s", 1), "internal", "bug")
})

test_that("the number of threads is checked", {
  withr::local_options(svyimpute.threads = 0)
  expect_fails(each_method$mc(clustered(make_sample(1200))), "argument", "svyimpute.threads")
})

test_that("a time limit that expires in the core is an error", {
  skip_on_cran()
  imp <- each_method$mc(clustered(make_sample(6000)), seed = 1)
  # The limit starts at the first poll, so that it expires while the core is at work.
  started <- FALSE
  start <- function(...) {
    if (!started) {
      setTimeLimit(elapsed = 0.01, transient = TRUE)
    }
    started <<- TRUE
  }
  namespace <- asNamespace("svyimpute")
  bar <- list(update = start, close = function() NULL)
  suppressMessages(trace(
    "call_rust",
    bquote(progress_bar <- function(task) .(bar)),
    print = FALSE,
    where = namespace
  ))
  outcome <- tryCatch(
    svymean(~y, imp, variance = "bootstrap", replicates = 5000),
    interrupt = function(condition) "interrupted",
    error = conditionMessage
  )
  setTimeLimit()
  suppressMessages(untrace("call_rust", where = namespace))
  expect_match(outcome, "time limit")
})

# What a script prints in a new R process, which may be held to so many `kilobytes`.
printed_by <- function(script, kilobytes = NULL) {
  withr::local_envvar(
    R_LIBS = paste(.libPaths(), collapse = .Platform$path.sep),
    R_TESTS = "",
    R_VSIZE = NA,
    OPENBLAS_NUM_THREADS = "1"
  )
  paths <- shQuote(c(file.path(R.home("bin"), "Rscript"), withr::local_tempfile(lines = script)))
  limit <- if (!is.null(kilobytes)) sprintf("ulimit -v %d &&", kilobytes)
  system(paste(c(limit, paths), collapse = " "), intern = TRUE)
}

test_that("an allocation that R refuses is an error, and leaves the core usable", {
  skip_on_cran()
  script <- c(
    "weights <- list(table = list(matrix(1, 1000, 1)))",
    "fetch <- function(...) svyimpute:::replicate_weights(list(weights = weights), ...)",
    "invisible(mem.maxVSize(100))",
    "for (rows in list(1:1000, seq_len(5e7))) {",
    "  cat(class(tryCatch(fetch(rep(1, 2e4), rows), error = identity))[1], fill = TRUE)",
    "}",
    "cat(sum(fetch(1, 1:1000)), fill = TRUE)"
  )
  printed <- printed_by(script)
  expect_equal(printed, c("svyimpute_error_memory", "svyimpute_error_memory", "1000"))
})

test_that("an allocation that the system refuses to the core is an error too", {
  skip_on_cran()
  skip_on_os(c("windows", "mac"))
  script <- c(
    "suppressMessages({library(survey); library(svyimpute)})",
    "data <- data.frame(x = rnorm(2e5), y = replace(rnorm(2e5), 1:1.5e5, NA))",
    "design <- svydesign(~1, weights = rep(1, 2e5), data = data)",
    "impute <- function(m) svyimpute_chained(y ~ x, design, m = m, sweeps = 1, seed = 1)",
    "for (m in c(1e3, 2)) cat(class(tryCatch(suppressWarnings(impute(m)), error=identity))[1], '')"
  )
  printed <- printed_by(script, kilobytes = 1500000)
  expect_equal(printed, "svyimpute_error_memory svyimputed ")
})
