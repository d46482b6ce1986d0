# Each format's fixture was written once by tools/save-fixtures.R, and must never be written again.
# format-1-gaps.rds is of that release too: a chain whose earlier variance it dropped, a variable
# that reads the global `saved_line`, and two results. format-2-released.rds is of version 0.2.0
# itself, and format-2.rds of a commit before it, which lacked two optional fields.

formats <- list(
  `1` = "format-1.rds",
  `2` = "format-2.rds",
  released = "format-2-released.rds",
  `3` = "format-3.rds"
)

for_each(formats, "saved objects give the same results in a new process", function(file, name) {
  skip_on_cran()
  script <- c(
    "suppressMessages({library(survey); library(svyimpute)})",
    "paths <- commandArgs(TRUE)",
    "saveRDS(lapply(readRDS(paths[1]), function(saved) lapply(saved$calls, eval, saved)), paths[2])"
  )
  paths <- c(
    withr::local_tempfile(lines = script),
    test_path("fixtures", file),
    withr::local_tempfile()
  )
  withr::local_envvar(R_LIBS = paste(.libPaths(), collapse = .Platform$path.sep), R_TESTS = "")
  expect_equal(system2(file.path(R.home("bin"), "Rscript"), shQuote(paths)), 0)
  saved <- readRDS(paths[2])
  methods <- setdiff(names(each_method), if (startsWith(file, "format-1")) "chained")
  expect_true(all(methods %in% names(saved)))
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
  imp$format_version <- 4L
  for (use in list(
    print,
    as.data.frame,
    imputations,
    function(imp) svymean(~y, imp),
    each_method$nn
  )) {
    expect_fails(use(imp), "version", "version 4", "Update svyimpute")
  }
})

test_that("what format 1 cannot vouch for is refused, and its results still print", {
  saved <- readRDS(test_path("fixtures", "format-1-gaps.rds"))
  expect_fails(svymean(~y, saved$chain), "refused", "`y2`", "cannot be carried")
  expect_same_result(svymean(~y2, saved$chain), saved$mean)
  expect_output(print(saved$mean), "linearization, including the imputation")
  expect_equal(
    summary(saved$mean)$nonresponse_share,
    summary(svymean(~y2, saved$chain))$nonresponse_share
  )
  expect_equal(coef(summary(saved$fit))[, 2], SE(saved$fit))
  expect_fails(svymean(~low, saved$live), "not_row_wise")
  withr::defer(rm("saved_line", envir = globalenv()))
  assign("saved_line", 22, globalenv())
  expect_ratio(se(svymean(~low, saved$live)), se(svymean(~ I(y < 22), saved$live)))
})
