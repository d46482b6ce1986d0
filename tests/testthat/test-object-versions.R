# fixtures/format-1.rds was written once by tools/save-fixtures.R. It must never be written again.

test_that("objects saved in format 1 give the same results in a new process", {
  skip_on_cran()
  script <- c(
    "suppressMessages({library(survey); library(svyimpute)})",
    "paths <- commandArgs(TRUE)",
    "saveRDS(lapply(readRDS(paths[1]), function(saved) lapply(saved$calls, eval, saved)), paths[2])"
  )
  paths <- c(
    withr::local_tempfile(lines = script),
    test_path("fixtures", "format-1.rds"),
    withr::local_tempfile()
  )
  withr::local_envvar(R_LIBS = paste(.libPaths(), collapse = .Platform$path.sep), R_TESTS = "")
  expect_equal(system2(file.path(R.home("bin"), "Rscript"), shQuote(paths)), 0)
  saved <- readRDS(paths[2])
  expect_true(all(names(each_method) %in% names(saved)))
  expect_equal(readRDS(paths[3]), lapply(saved, `[[`, "results"), tolerance = 1e-6)
})

test_that("an object holds no pointer, and none of its caller's variables", {
  design <- clustered()
  for (impute in each_method) {
    imp <- impute(design, seed = 1)
    types <- rapply(unclass(imp)[c("steps", "fills", "recipes")], typeof, how = "unlist")
    expect_false(any(c("externalptr", "weakref", "closure") %in% types))
    expect_length(imp$steps[[1]]$token, 0)
  }
})

test_that("a later format gets a clear error", {
  imp <- each_method$pmm(clustered())
  imp$format_version <- 3L
  for (use in list(
    print,
    as.data.frame,
    imputations,
    function(imp) svymean(~y, imp),
    each_method$nn
  )) {
    expect_fails(use(imp), "version", "version 3", "Update svyimpute")
  }
})
