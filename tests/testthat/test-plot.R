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

test_that("long labels stay apart, and a heap does not flatten the bars", {
  names <- paste("Non-Hispanic, of one race alone or in combination with others:", c("A", "B", "C"))
  data <- transform(data, level = factor(level, labels = names), y = y * (z > 0))
  imp <- svyimpute_nn(y + level ~ x, clustered(data), seed = 1)
  expect_length(unique(plot(imp, items = "level")$data$label), 3)
  bins <- plot(imp, items = "y")$data
  zeros <- coef(svymean(~ I(y == 0), clustered(data), na.rm = TRUE))[[2]]
  expect_equal(sum(bins$share[bins$status == "observed"]), 1 - zeros)
  expect_match(as.character(bins$item[1]), paste0("No bar for 0:\n", round(100 * zeros), "%"))
  incomplete <- sum(is.na(data$y) | is.na(data$level))
  expect_equal(nrow(plot(imp, "pattern")$data), 2 * incomplete)
})

test_that("long names stay apart, and a trace names its drift", {
  skip_if_not_installed("ggplot2")
  withr::local_seed(1)
  names <- paste0(strrep("a", 30), c("_first_", "_other_"), strrep("z", 30))
  data <- data.frame(w = 1, x = rnorm(200))
  data[names] <- replicate(2, with_holes(data$x + rnorm(200), 0.3))
  imp <- svyimpute_chained(. ~ x, unclustered(data), m = 5, seed = 1)
  chain <- summary(imp)$chain
  expect_setequal(
    levels(plot(imp, "diagnostic")$data$item),
    sprintf("%s\nmean, drift %.1f", chain$item, chain$drift)
  )
  expect_setequal(sub("\n.*", "", levels(plot(imp)$data$item)), names)
})

test_that("a wide file's pattern labels some of its items, each at its own row", {
  skip_if_not_installed("ggplot2")
  withr::local_seed(1)
  data <- data.frame(w = 1, item = replicate(45, with_holes(rnorm(60), 0.3)))
  imp <- svyimpute_hotdeck(starts_with("item") ~ 1, unclustered(data), joint = FALSE, seed = 1)
  axis <- ggplot2::layer_scales(plot(imp, "pattern"))$y
  expect_length(axis$get_breaks(), 15)
  expect_identical(as.vector(axis$get_labels()), as.vector(axis$get_breaks()))
})
