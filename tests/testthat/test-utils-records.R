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

test_that("a record can be made from a list, and refuses a field that it does not have", {
  types <- c(name = "text", size = "?number")
  expect_identical(new_record(types, list(size = NULL, name = "a")), list(name = "a", size = NULL))
  expect_fails(new_record(types, list(size = 1)), "internal", "`name`")
  expect_fails(new_record(types, list(name = "a", sise = 1)), "internal", "sise")
  expect_fails(new_record(types, list(name = "a", name = "b")), "internal", "repeated")
})
