skip_if_not_installed("ggplot2")
data <- make_sample()

for_each(each_method, "every picture draws without a warning", function(impute, name) {
  withr::local_pdf(NULL)
  for (type in c("distribution", "pattern", "diagnostic")) {
    expect_no_warning(print(plot(impute(clustered(data), seed = 1), type)))
  }
})

test_that("the pictures hold the weighted shares and the imputed cells", {
  imp <- svyimpute_nn(y + level ~ x, clustered(transform(data, y = as.Date("2020-01-01") + y)))
  bins <- plot(imp, items = "level")$data
  expect_equal(
    bins$share[bins$status == "observed"],
    numbers(coef(svymean(~level, clustered(data), na.rm = TRUE)))
  )
  expect_match(plot(imp, items = "y")$data$label[1], "^2020-01")
  cells <- plot(imp, "pattern")$data
  expect_equal(sum(cells$share[cells$item == "y"]), sum(is.na(data$y)))
  expect_fails(plot(imp, items = "x"), "argument", "nothing to plot")
})
