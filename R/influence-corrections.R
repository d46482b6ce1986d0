# Gathers the corrections of a statistic's blocks, and passes their slopes through the models.

# Returns `entries`, each with its `columns`, its `fill` and whether replicates replace it by a
# refit; the `slopes` of those refits; and the nonresponse variance of the totals as `nonresponse`.
gather_corrections <- function(imp, statistic, blocks, context) {
  width <- ncol(statistic$values)
  nonresponse <- list(removed = matrix(0, width, width), whole = matrix(0, width, width))
  entries <- slopes <- loadings <- list()
  for (block in blocks) {
    fill <- block$fills[[1]]
    correction <- correct_block(block, context)
    own <- lapply(correction$entries, c, list(fill = fill$id, refitted = FALSE))
    if (!is.null(correction$slopes)) {
      own <- c(own, model_entries(imp, correction$slopes, isTRUE(correction$slopes$refitted)))
    }
    entries <- c(entries, lapply(own, c, list(columns = block$columns)))
    if (isTRUE(correction$slopes$refitted)) {
      slopes <- c(slopes, list(c(correction$slopes, list(columns = block$columns))))
    }
    if (!is.null(correction$loading)) {
      loadings <- c(
        loadings,
        list(list(fill = fill, columns = block$columns, values = correction$loading))
      )
    }
    for (mass in names(correction$nonresponse)) {
      nonresponse[[mass]][block$columns, block$columns] <- nonresponse[[mass]][
        block$columns,
        block$columns
      ] +
        correction$nonresponse[[mass]]
    }
  }
  if (length(blocks) == 0) {
    return(list(entries = list(), slopes = list(), nonresponse = nonresponse))
  }
  counted <- Filter(function(one) one$counted, entries)
  used <- sort(unique(unlist(pluck(blocks, "columns"))))
  free_memory(length(statistic$values))
  given <- squares_of_entries(counted, used, context)
  for (mass in names(nonresponse)) {
    nonresponse[[mass]][used, used] <- nonresponse[[mass]][used, used] + given[[mass]]
  }
  if (needs_item_covariances(statistic, loadings, context)) {
    nonresponse <- lapply(
      add_squares(nonresponse, item_covariances(imp, loadings, counted, context, width)),
      nearest_covariance
    )
  }
  list(entries = entries, slopes = slopes, nonresponse = nonresponse)
}

correct_block <- function(block, context) {
  by_kind <- list(
    value = correct_value,
    levels = correct_levels,
    fractional = correct_fractional,
    shares = correct_shares
  )
  (by_kind[[block$fills[[1]]$kind]] %||% correct_drawn)(block, context)
}

# The model's entries, then those of each earlier model that fed it.
model_entries <- function(imp, slopes, refitted) {
  fill <- imp$fills[[slopes$fill]]
  derivative <- model_of(step_of(imp, fill))$derivative(imp, fill, slopes)
  own <- lapply(derivative$entries, c, list(fill = fill$id, refitted = refitted))
  c(
    own,
    unlist(
      lapply(derivative$upstream, model_entries, imp = imp, refitted = refitted),
      recursive = FALSE
    )
  )
}

squares_of_entries <- function(entries, columns, context) {
  values <- add_entries(matrix(0, length(context$weights), length(columns)), entries, columns)
  if (length(values) <= 10 * chunk_cells) {
    return(squares(values, NULL, context))
  }
  sums <- NULL
  for (rows in in_chunks(seq_len(nrow(values)), 2 * chunk_cells / ncol(values))) {
    free_memory(length(values))
    sums <- add_squares(sums, squares(values[rows, , drop = FALSE], rows, context))
  }
  sums
}

correction_blocks <- function(imp, statistic) {
  readers <- pluck(statistic$terms, "fills")
  terms_of <- split_by(
    rep(seq_along(readers), lengths(readers)),
    as.integer(unlist(readers, use.names = FALSE)),
    length(imp$fills)
  )
  blocks <- lapply(fill_sets(imp, readers), function(ids) {
    fills <- imp$fills[ids]
    own <- if (length(ids) == 1) terms_of[[ids]] else sort(unique(unlist(terms_of[ids])))
    groups <- if (!kind_of(fills[[1]])$joint) {
      list(own)
    } else {
      split(own, linear_share_terms(imp, fills, statistic$terms[own]))
    }
    lapply(unname(groups), function(terms) {
      c(
        new_block(
          if (length(groups) > 1) imp$fills[intersect(ids, unlist(readers[terms]))] else fills,
          statistic$terms[terms]
        ),
        list(columns = unlist(statistic$columns[terms], use.names = FALSE))
      )
    })
  })
  unlist(blocks, recursive = FALSE)
}

fill_sets <- function(imp, readers) {
  touched <- sort(unique(unlist(readers, use.names = FALSE)))
  inseparable <- Filter(function(id) kind_of(imp$fills[[id]])$joint, touched)
  meetings <- c(readers, list(inseparable))
  sets <- as.list(touched)
  for (ids in meetings[lengths(meetings) > 1]) {
    for (together in split(ids, unlist(pluck(imp$fills[ids], "bundle")))) {
      joined <- vapply(sets, function(set) any(set %in% together), NA)
      sets <- c(sets[!joined], list(sort(unlist(sets[joined]))))
    }
  }
  sets
}
