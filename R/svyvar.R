#' @rdname svyimpute_estimators
#' @importFrom survey svyvar
#' @export
svyvar.svyimputed <- function(x, design, na.rm = FALSE, ..., variance = "auto") {
  imp <- checked(design)
  request <- variance_request(imp, variance, list(...), list(deff = FALSE))
  recipes <- formula_recipes(imp, x, request, backtick = FALSE)
  complete <- if (as_flag(na.rm)) without_missing_by_draw(imp, recipes) else imp
  terms <- variable_terms(complete, recipes, na.rm, categories = FALSE)
  if (sum(terms[[1]]$inside & reachable_rows(complete)) < 2) {
    fail_one_row("A variance")
  }
  # In a table, a group with no imputed value must have the shape of the others.
  is_beside_imputed <- !is.null(imp$request) &&
    request$variance != "naive" &&
    length(recipe_fills(recipes)) > 0
  if (is_plain(imp, terms, request) && !is_beside_imputed) {
    plain <- plain_analysis(imp, request, recipes)
    result <- survey::svyvar(x = x, design = plain$design, na.rm = na.rm)
    if (any(is.infinite(attr(result, "var")))) {
      fail_overflow()
    }
    return(plain_result(result, plain$about))
  }
  if (any(lengths(pluck(terms, "names")) > 1)) {
    fail(
      "type",
      "svyvar() needs one column for each variable. Name the columns of a matrix one by one."
    )
  }
  statistic <- covariance_statistic(complete, terms)
  analysis <- analyse(complete, statistic, request)
  estimate <- known_estimate(statistic)
  if (length(terms) > 1) {
    estimate <- matrix(estimate, length(terms), dimnames = list(names(recipes), names(recipes)))
  }
  class <- c(if (length(terms) > 1) "svyvar", "svystat")
  result <- structure(estimate, var = analysis$variance, statistic = "variance", class = class)
  annotate(result, analysis$about)
}

# As in survey, the mean of the products of deviations, times n / (n - 1).
covariance_statistic <- function(imp, terms) {
  labels <- unlist(pluck(terms, "label"), use.names = FALSE)
  inside <- terms[[1]]$inside
  first <- mean_statistic(imp, terms)
  means <- known_estimate(first)
  size <- sum(first$values[, ncol(first$values)])
  if (size <= 1) {
    fail_one_row("A variance")
  }
  pairs <- which(upper.tri(diag(length(terms)), diag = TRUE), arr.ind = TRUE)
  products <- lapply(asplit(pairs, 1), function(pair) {
    columns <- function(values, rows) {
      deviation <- function(side) {
        as.double(unclass(values[[match(pair[side], unique(pair))]])) - means[[pair[side]]]
      }
      matrix(deviation(1) * deviation(2) * size / (size - 1))
    }
    recipes <- flat_map(terms[unique(pair)], `[[`, "recipes")
    label <- paste("the variance of", listing(labels[unique(pair)], sep = " and "))
    new_term(imp, inside, recipes, columns, label, "curved")
  })
  position <- matrix(0L, length(terms), length(terms))
  position[pairs] <- position[pairs[, 2:1, drop = FALSE]] <- seq_along(products)
  names <- if (length(terms) > 1) as.vector(outer(labels, labels, paste, sep = ":")) else labels
  sums <- length(products) + seq_along(terms)
  count <- max(sums) + 1L
  summed <- c(products, terms, list(size_term(imp, inside)))
  top <- as.vector(position)
  statistic <- ratio_statistic(imp, summed, top, rep(count, length(top)), names)
  # A replicate's deviations are from its own means.
  statistic$replicate <- function(replicates, shifts, moving) {
    totals <- replicate_totals(replicates, statistic$values) + shifts
    averages <- totals / totals[, count]
    moved <- averages[, sums, drop = FALSE] - rep(means, each = nrow(totals))
    of_means <- moved[, row(position), drop = FALSE] * moved[, col(position), drop = FALSE]
    averages[, position, drop = FALSE] - of_means * size / (size - 1)
  }
  statistic
}
