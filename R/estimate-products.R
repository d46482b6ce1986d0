# The products that a term is made of, which say what it relates to what.

# What is measured, times what explains it, times the domain.
term_products <- function(imp, recipes, form, explaining) {
  measured <- recipes[setdiff(seq_along(recipes), explaining)]
  products <- if (length(measured) == 0) {
    list(list())
  } else if (form == "curved") {
    list(lapply(measured, new_multiplicand, straight = FALSE))
  } else {
    flat_map(measured, products_of)
  }
  # A reported outcome of 0 is information like any other.
  products <- lapply(products, function(product) {
    if (length(product) == 1) {
      product[[1]]$zero_excludes <- FALSE
    }
    product
  })
  explains <- c(
    lapply(recipes[explaining], new_multiplicand, straight = FALSE, explains = TRUE),
    flat_map(imp$restrictions, restriction_multiplicands, imp)
  )
  lapply(unname(products), function(product) with_filters(imp, unname(c(product, explains))))
}

# Which rows lack a follow-up depends on its filter, so a product that reads such a follow-up
# involves the filter too.
with_filters <- function(imp, product) {
  filters <- flat_map(flat_map(pluck(product, "recipe"), recipe_leaves), function(leaf) {
    filters <- filters_behind(imp, leaf)
    if (length(filters) > 0 && anyNA(leaf$values[design_weights(imp$design) != 0])) filters
  })
  c(product, lapply(filters, new_multiplicand, straight = FALSE, explains = TRUE))
}

restriction_multiplicands <- function(restriction, imp) {
  operator <- restriction$operator %||% "?"
  if (operator == "complete") {
    # The filter decides which rows are complete, so it takes the follow-up's place.
    causes <- filters_behind(imp, restriction) %||% restriction$inputs
    return(lapply(causes, new_multiplicand, straight = FALSE, explains = TRUE))
  }
  if (operator == "group") {
    return(list(new_multiplicand(restriction, explains = TRUE, variable = restriction$inputs$x)))
  }
  products <- products_of(restriction)
  product <- if (length(products) == 1) products[[1]] else list(new_multiplicand(restriction))
  lapply(product, replace, "explains", TRUE)
}
