data <- make_sample()
imp <- svyimpute_hotdeck(level ~ grp, svyimpute_pmm(y ~ x, clustered(data), seed = 1), seed = 1)

test_that("the file, the list of imputations and the plain design agree", {
  file <- as.data.frame(imp)
  expect_named(file, c(names(data), "y_imp", "level_imp"))
  expect_equal(completed_design(imp)$variables, file[names(data)])
  expect_s3_class(completed_design(imp), "survey.design2")
  cells <- imputations(imp)
  expect_named(cells, c("row", "item", "value", "method", "class", "donor", "fraction"))
  levels <- cells[cells$item == "level", ]
  expect_equal(levels$row, which(file$level_imp))
  expect_equal(levels$value, as.character(file$level[levels$row]))
  expect_equal(
    unique(cells[c("method", "fraction")]),
    data.frame(method = c("pmm", "hotdeck"), fraction = 1),
    ignore_attr = TRUE
  )
  expect_true(all(data$x[imputations(subset(imp, x > 0))$row] > 0))
})

test_that("nothing missing gives an empty list", {
  for (impute in each_method) {
    expect_equal(dim(imputations(impute(clustered(make_sample(missing = 0))))[1:7]), c(0, 7))
  }
})

test_that("a column named like a flag is kept", {
  data$y_imp <- "mine"
  file <- as.data.frame(expect_cautions(
    svyimpute_pmm(y ~ x, clustered(data)),
    "flag_name",
    "`y_imp`"
  ))
  expect_equal(file$y_imp, data$y_imp)
  expect_equal(file$y_imp.1, is.na(data$y))
})
