test_that("a record keeps its absent fields, and refuses a field of the wrong type", {
  new_pair <- function(name = NULL, size = NULL, other = NULL) {
    new_record(c(name = "text", size = "?number", other = "any"))
  }
  expect_identical(new_pair("a", other = mean), list(name = "a", size = NULL, other = mean))
  expect_identical(new_pair(character(), 1L)$size, 1L)
  expect_fails(new_pair(), "internal", "`name`")
  expect_fails(new_pair("a", "b"), "internal", "`size`")
  expect_fails(new_pair("a", character()), "internal", "`size`")
  expect_fails(new_pair(1, mean), "internal", "`name`, `size`")
})
