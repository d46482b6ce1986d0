test_that("hostile inputs give a finite result or a classed error", {
  outcomes <- vapply(1:400, stress_once, "", "hostile")
  expect_equal(grep("^FAULT", outcomes, value = TRUE), character())
  expect_gt(mean(outcomes == "result"), 0.2)
})

test_that("most ordinary inputs give a result", {
  outcomes <- vapply(1:40, stress_once, "", "ordinary")
  expect_equal(grep("^FAULT", outcomes, value = TRUE), character())
  expect_gt(mean(outcomes == "result"), 0.5)
})
