test_that("hostile inputs give a finite result or a classed error", {
  outcomes <- vapply(1:400, stress_once, "")
  expect_equal(grep("^FAULT", outcomes, value = TRUE), character())
  expect_gt(mean(outcomes == "result"), 0.2)
})
