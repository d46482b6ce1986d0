# The covariances between the errors of different items, for the nonresponse variance.
#
# A recipient's `loading` is the change in a term when its error is one standard deviation.

needs_item_covariances <- function(statistic, loadings, context) {
  if (length(loadings) < 2) {
    return(FALSE)
  }
  columns <- pluck(loadings, "columns")
  reads <- t(statistic$jacobian[, unlist(columns), drop = FALSE] != 0) + 0
  any(context$sampling_fractions > 0) ||
    any(colSums(rowsum(reads, rep(seq_along(columns), lengths(columns))) > 0) > 1)
}

# A row's errors in two items are correlated, but where it lacks one, only the correlation among the
# respondents says how. A respondent's adjustment times its standardized residual estimates its
# loading. Rows that answered both items are in the variance already, and are subtracted.
item_covariances <- function(imp, loadings, counted, context, width) {
  size <- row_count(imp)
  residuals_of <- function(fill) {
    scatter_rows(standardized_residuals(imp, fill), step_of(imp, fill)$rows, size)
  }
  residuals <- vapply(pluck(loadings, "fill"), residuals_of, numeric(size))
  correlations <- suppressWarnings(stats::cor(residuals, use = "pairwise.complete.obs"))
  # Residuals that do not vary have no covariance, and a handful of rows would only add noise.
  is_unknown <- is.na(correlations) | crossprod(!is.na(residuals)) < 5
  correlations[is_unknown | diag(length(loadings)) == 1] <- 0
  # Only respondents have adjustments to be multiplied by these.
  residuals[is.na(residuals)] <- 0
  answered <- lapply(seq_along(loadings), function(index) {
    one <- loadings[[index]]
    is_own <- function(other) other$fill == one$fill$id && identical(other$columns, one$columns)
    own <- Filter(is_own, counted)
    add_adjustments(matrix(0, size, length(one$columns)), own, one$columns) * residuals[, index]
  })
  with_recipients <- function(values, one) {
    values[one$fill$rows, ] <- one$values
    values
  }
  everyone <- Map(with_recipients, answered, loadings)
  owner <- rep(seq_along(loadings), lengths(pluck(loadings, "columns")))
  placement <- indicators(unlist(pluck(loadings, "columns")), width)
  sums <- add_squares(
    squares(do.call(cbind, everyone), NULL, context),
    squares(do.call(cbind, answered), NULL, context),
    -1
  )
  lapply(sums, function(sum) crossprod(placement, (sum * correlations[owner, owner]) %*% placement))
}

# Pairwise estimates need not be positive semidefinite. This keeps the variances, and changes the
# correlations until they are.
nearest_covariance <- function(covariance) {
  if (!all(is.finite(covariance))) {
    fail_overflow()
  }
  scale <- sqrt(pmax(diag(covariance), 0))
  spectrum <- eigen(ratio_or_zero(covariance, outer(scale, scale)), symmetric = TRUE)
  if (min(spectrum$values) >= 0) {
    return(covariance)
  }
  root <- spectrum$vectors * rep(sqrt(pmax(spectrum$values, 0)), each = nrow(covariance))
  tcrossprod(root * ratio_or_zero(scale, sqrt(rowSums(root^2))))
}

# Where a row's covariate was imputed by a prediction, that prediction's error is in the row's later
# imputed value too. Returns the loadings of the earlier fill's recipients, from the `slopes` that a
# `later` fill passed back. `seen` is the proportion of that error which the later model's residuals
# already show, because some of its respondents have a predicted covariate too.
inherited_errors <- function(slopes, imp, later) {
  earlier <- imp$fills[[slopes$fill]]
  step <- step_of(imp, later)
  predicted <- step$rows %in% earlier$rows
  proportion <- function(at) stats::weighted.mean(predicted[at], step$weights[at])
  list(
    fill = earlier,
    values = -slopes$values[[1]] * (sqrt(earlier$variance) * earlier$rows %in% later$rows),
    seen = min(ratio_or_zero(proportion(-later$at), proportion(later$at)), 1)
  )
}

# What those inherited `errors` add to the nonresponse variance, beyond the same cells' direct
# `loadings`.
inherited_squares <- function(errors, loadings, context, width) {
  id_of <- function(one) one$fill$id
  sums <- NULL
  for (own in split(errors, vapply(errors, id_of, 0L))) {
    rows <- own[[1]]$fill$rows
    placed <- function(some, scale = function(one) 1) {
      adjustments <- lapply(some, function(one) {
        list(rows = seq_along(rows), columns = one$columns, values = one$values * scale(one))
      })
      add_adjustments(matrix(0, length(rows), width), adjustments)
    }
    direct <- placed(Filter(function(one) id_of(one) == id_of(own[[1]]), loadings))
    counted <- add_squares(
      squares(direct, rows, context),
      squares(placed(own, function(one) sqrt(one$seen)), rows, context)
    )
    added <- add_squares(squares(direct + placed(own), rows, context), counted, -1)
    sums <- add_squares(sums, added)
  }
  sums
}
