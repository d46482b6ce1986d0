# Model matrices, as recipes.

# `recipe` holds the `terms`, each variable's `levels` (NULL for numbers) and the `contrasts`.
model_matrix <- function(recipe, inputs) {
  size <- NROW(inputs[[1]])
  orders <- attr(recipe$terms, "order")
  plain <- vapply(inputs, function(values) is.numeric(values) && is.null(dim(values)), NA)
  has_main_effects <- all(orders == 1) && length(orders) == length(inputs)
  if (all(plain) && has_main_effects && all(lengths(recipe$levels) == 0)) {
    # The commonest model, without model.matrix()'s copies and row names.
    intercept <- if (attr(recipe$terms, "intercept") == 1) list(`(Intercept)` = rep(1, size))
    return(do.call(cbind, c(intercept, lapply(inputs, as.double))))
  }
  frame <- structure(as_frame(Map(as_regressor, inputs, recipe$levels), size), terms = recipe$terms)
  columns <- stats::model.matrix(recipe$terms, frame, contrasts.arg = recipe$contrasts)
  attributes(columns) <- list(dim = dim(columns), dimnames = list(NULL, colnames(columns)))
  columns
}

used_levels <- function(values) {
  if (is.factor(values) || is.character(values)) as.character(values[category_codes(values)$first])
}

as_regressor <- function(values, levels) {
  if (is.null(levels)) {
    return(if (is.logical(values)) values else unclass(values))
  }
  codes <- if (is.factor(values)) match(levels(values), levels)[values] else match(values, levels)
  # model.matrix() has no contrasts for one level; as a constant it is dropped and reported.
  if (length(levels) == 1) as.double(codes) else structure(codes, levels = levels, class = "factor")
}
