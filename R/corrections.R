# Gathers the corrections of a statistic's units, and passes their slopes through the models.

# Returns `entries`, each with its `columns`, its `part` and whether replicates replace it by a
# refit; the `slopes` of those refits; and the nonresponse variance of the totals as `spread`.
gather_corrections <- function(imp, statistic, units, context) {
  width <- ncol(statistic$values)
  spread <- list(removed = matrix(0, width, width), whole = matrix(0, width, width))
  entries <- slopes <- loadings <- list()
  for (unit in units) {
    part <- unit$parts[[1]]
    found <- kind_of(part)$correct(unit, context)
    own <- lapply(found$entries, c, list(part = part$id, refitted = FALSE))
    if (!is.null(found$slopes)) {
      own <- c(own, model_entries(imp, found$slopes, isTRUE(found$slopes$refitted)))
    }
    entries <- c(entries, lapply(own, c, list(columns = unit$columns)))
    if (isTRUE(found$slopes$refitted)) {
      slopes <- c(slopes, list(c(found$slopes, list(columns = unit$columns))))
    }
    if (!is.null(found$loading)) {
      loadings <- c(
        loadings,
        list(list(part = part, columns = unit$columns, values = found$loading))
      )
    }
    for (mass in names(found$spread)) {
      spread[[mass]][unit$columns, unit$columns] <- spread[[mass]][unit$columns, unit$columns] +
        found$spread[[mass]]
    }
  }
  if (length(units) == 0) {
    return(list(entries = list(), slopes = list(), spread = spread))
  }
  counted <- Filter(function(one) one$counted, entries)
  used <- sort(unique(unlist(pluck(units, "columns"))))
  free_memory(length(statistic$values))
  given <- squares_of_entries(counted, used, context)
  for (mass in names(spread)) {
    spread[[mass]][used, used] <- spread[[mass]][used, used] + given[[mass]]
  }
  if (needs_item_covariances(statistic, loadings, context)) {
    spread <- lapply(
      add_squares(spread, item_covariances(imp, loadings, counted, context, width)),
      nearest_covariance
    )
  }
  list(entries = entries, slopes = slopes, spread = spread)
}

# The model's entries, then those of each earlier model that fed it.
model_entries <- function(imp, slopes, refitted) {
  part <- imp$parts[[slopes$part]]
  found <- model_of(step_of(imp, part))$derivative(imp, part, slopes)
  own <- lapply(found$entries, c, list(part = part$id, refitted = refitted))
  c(
    own,
    unlist(lapply(found$upstream, model_entries, imp = imp, refitted = refitted), recursive = FALSE)
  )
}

squares_of_entries <- function(entries, columns, context) {
  values <- add_entries(matrix(0, length(context$weights), length(columns)), entries, columns)
  if (length(values) <= 10 * chunk_cells) {
    return(squares(values, NULL, context))
  }
  found <- NULL
  for (rows in in_chunks(seq_len(nrow(values)), 2 * chunk_cells / ncol(values))) {
    free_memory(length(values))
    found <- add_squares(found, squares(values[rows, , drop = FALSE], rows, context))
  }
  found
}

# `columns` says which of the statistic's columns `values` holds.
add_entries <- function(values, entries, columns = seq_len(ncol(values))) {
  for (one in entries) {
    own <- match(one$columns, columns)
    values[one$rows, own] <- values[one$rows, own] + one$values
  }
  values
}

needs_item_covariances <- function(statistic, loadings, context) {
  if (length(loadings) < 2) {
    return(FALSE)
  }
  columns <- pluck(loadings, "columns")
  reads <- t(statistic$jacobian[, unlist(columns), drop = FALSE] != 0) + 0
  any(context$fractions > 0) ||
    any(colSums(rowsum(reads, rep(seq_along(columns), lengths(columns))) > 0) > 1)
}

# A row's errors in two items are correlated, but where it lacks one, only the correlation among
# the respondents says how. With t the standardized residual, a respondent's entry times t
# estimates its loading; pairs of rows that answered both are counted already.
item_covariances <- function(imp, loadings, counted, context, width) {
  size <- row_count(imp)
  residuals <- vapply(
    loadings,
    function(one) {
      spread(standardized_residuals(imp, one$part), step_of(imp, one$part)$rows, size)
    },
    numeric(size)
  )
  # Chance correlations from a handful of rows would only add noise.
  correlations <- known_or_zero(suppressWarnings(stats::cor(
    residuals,
    use = "pairwise.complete.obs"
  )))
  correlations[crossprod(!is.na(residuals)) < 5 | diag(length(loadings)) == 1] <- 0
  residuals <- known_or_zero(residuals)
  answered <- lapply(seq_along(loadings), function(index) {
    one <- loadings[[index]]
    own <- Filter(
      function(entry) entry$part == one$part$id && identical(entry$columns, one$columns),
      counted
    )
    add_entries(matrix(0, size, length(one$columns)), own, one$columns) * residuals[, index]
  })
  everyone <- Map(
    function(values, one) {
      values[one$part$rows, ] <- one$values
      values
    },
    answered,
    loadings
  )
  owner <- rep(seq_along(loadings), lengths(pluck(loadings, "columns")))
  placement <- indicators(unlist(pluck(loadings, "columns")), width)
  sums <- add_squares(
    squares(do.call(cbind, everyone), NULL, context),
    squares(do.call(cbind, answered), NULL, context),
    -1
  )
  lapply(sums, function(sum) crossprod(placement, (sum * correlations[owner, owner]) %*% placement))
}

# Pairwise estimates need not fit together. The variances stay, and the correlations give way.
nearest_covariance <- function(covariance) {
  scale <- sqrt(pmax(diag(covariance), 0))
  parts <- eigen(known_or_zero(covariance / outer(scale, scale)), symmetric = TRUE)
  if (min(parts$values) >= 0) {
    return(covariance)
  }
  root <- parts$vectors * rep(sqrt(pmax(parts$values, 0)), each = nrow(covariance))
  tcrossprod(root * known_or_zero(scale / sqrt(rowSums(root^2))))
}
