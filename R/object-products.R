# An expression as a sum of products. Variables are related where they meet in a product, and the
# expression is linear in one that only ever stands there as it is.

# One factor of a product.
#
# recipe           its values
# straight         whether the product is proportional to it
# zero_excludes  whether a reported 0 in it takes the row out of the product
# explains         whether it is a domain, a group or a regressor, and not what is measured
# variable         what a model would need to hold: for a group of svyby(), the whole grouping
new_multiplicand <- function(recipe, straight = TRUE, explains = FALSE, variable = recipe) {
  list(
    recipe = recipe,
    straight = straight,
    zero_excludes = straight,
    explains = explains,
    variable = variable
  )
}

# Beyond this, a product of sums is not multiplied out.
most_products <- 64

# A list of products, each a list of multiplicands. What cannot be taken apart is one multiplicand.
products_of <- function(recipe) {
  if (is.null(recipe)) {
    return(list(list()))
  }
  whole <- function(recipe, straight = TRUE) {
    if (is.null(recipe)) list(list()) else list(list(new_multiplicand(recipe, straight)))
  }
  operator <- recipe$operator %||% "?"
  if (operator %in% c(additive_operators, "offset")) {
    return(flat_map(recipe$inputs, products_of))
  }
  operand <- function(position) recipe$inputs[[all.vars(recipe$expression[[position + 1]])]]
  expanded <- switch(
    operator,
    `*` = ,
    `&` = multiply(products_of(operand(1)), products_of(operand(2))),
    `/` = multiply(products_of(operand(1)), whole(operand(2), straight = FALSE)),
    ifelse = ,
    if_else = ,
    fifelse = if (length(recipe$expression) == 4) {
      c(
        multiply(whole(operand(1)), products_of(operand(2))),
        multiply(whole(operand(1), straight = FALSE), products_of(operand(3)))
      )
    }
  )
  if (length(expanded) %in% seq_len(most_products)) expanded else whole(recipe)
}

multiply <- function(first, second) {
  flat_map(first, function(left) lapply(second, function(right) c(left, right)))
}

reads_any <- function(multiplicand, ids) any(ids %in% multiplicand$recipe$fills)

# Whether the sum is linear in a fill's values, whatever they are.
is_linear_in <- function(products, id) {
  for (product in products) {
    own <- Filter(function(multiplicand) reads_any(multiplicand, id), product)
    as_it_is <- function(one) {
      one$straight && is_plain_column(one$recipe) && is.numeric(one$recipe$values)
    }
    if (length(own) > 1 || length(own) == 1 && !as_it_is(own[[1]])) {
      return(FALSE)
    }
  }
  TRUE
}

meet_in_product <- function(products, first, second) {
  holds_both <- function(product) all(c(first, second) %in% recipe_fills(pluck(product, "recipe")))
  any(vapply(products, holds_both, NA))
}

# Whether each of `rows` can add to a product: none of its factors is a reported 0 there.
live_rows <- function(imp, product, rows) {
  live <- rep(TRUE, length(rows))
  switches <- Filter(function(multiplicand) multiplicand$zero_excludes, product)
  for (recipe in pluck(switches, "recipe")) {
    if (class(recipe$values)[1] %in% c("logical", "integer", "numeric")) {
      imputed <- rows %in% varying_rows(imp$fills[recipe$fills])
      live <- live & (imputed | !is_true(recipe$values[rows] == 0))
    }
  }
  live
}

# Which of `rows` a fill's value can matter in.
rows_reading <- function(imp, products, id, rows) {
  own <- Filter(function(product) id %in% recipe_fills(pluck(product, "recipe")), products)
  Reduce(`|`, lapply(own, live_rows, imp = imp, rows = rows), logical(length(rows)))
}
