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
  expect_gt(se(svymean(~y, imp, variance = "BRR")), 0)
})

test_that("a panic comes back as a classed error", {
  expect_fails(call_rust(wrap__draw_random, list(), "100%s", 1), "internal", "bug")
})

test_that("the number of threads is checked", {
  withr::local_options(svyimpute.threads = 0)
  expect_fails(each_method$mc(clustered(make_sample(1200))), "argument", "svyimpute.threads")
})
