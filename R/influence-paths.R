# A correction is a linear map from a statistic's terms, at the values that the recipients got or
# could have got, to the units' influence values. Linearization applies it. A table applies it to
# sparse columns, one for each group. Replicate weights that include the imputation are its
# transpose.
#
# The map has two stages. The first summarises each recipient's values in a few moments, such as its
# noise (the term's deviation from its mean over the alternatives) or the term's slope in the item.
# The second sends the moments along paths to where the values came from: to rows, such as donors,
# or to the model that made the predictions.

# measure  function(): the `moments` of the term set's columns, by name, as weighted_columns() gives
#          them. Beside those it may return:
#            nonresponse  the variance of the recipients' own values, as squares() gives it
#            simulation   for joint draws, the part of the variance that more of them would remove
#            loading      for a number, minus each recipient's slope times its standard deviation
#            adjustments  any that do not come from the moments by a map in R
# move     function(changes): the transpose of `measure`. `changes` has a matrix for each moment,
#          with a column for each replicate. Returns pieces, each with some recipients' `rows`,
#          `values` for each of the term set's fills, and the `moves` of their fractions onto those.
#          Predictions and joint draws have none, as replicates fit their models again
# paths    made by row_path()
# models   made by model_path()
new_correction <- function(measure, move = NULL, paths = list(), models = list()) {
  list(measure = measure, move = move, paths = paths, models = models)
}

no_correction <- function() new_correction(function() list(), function(changes) list())

# `map` takes the moments named in `from`, one below the other, to weighted influence values of the
# `rows`, which are distinct. For `counted`, see adjustment().
row_path <- function(from, rows, map, counted = TRUE) {
  list(from = from, rows = rows, map = map, counted = counted)
}

# `map` takes each of the moments `from` to the weighted slopes in a `fill`'s predictions, at the
# positions `at` of its step. If the model is `refitted`, replicates fit it again.
model_path <- function(from, fill, at = fill$at, map = scaling_map(), refitted = FALSE) {
  list(from = from, fill = fill, at = at, map = map, refitted = refitted)
}

# `values` times the weights of their `rows`. In a table, each column becomes one for each group.
weighted_columns <- function(values, rows, context) {
  values <- values * context$weights[rows]
  if (context$is_table) group_columns(values, context$groups[rows], context$count) else values
}

# Returns what `measure` does, with the `adjustments` of the paths and the `slopes` for the models.
apply_correction <- function(correction, context) {
  found <- correction$measure()
  moments <- found$moments
  is_measured <- function(path) all(path$from %in% names(moments))
  adjustments <- found$adjustments
  for (path in Filter(is_measured, correction$paths)) {
    added <- path_adjustment(path, Reduce(rbind, moments[path$from]), context)
    adjustments <- with_adjustment(adjustments, added)
  }
  slopes <- lapply(Filter(is_measured, correction$models), function(path) {
    rows <- step_of(context$imp, path$fill)$rows[path$at]
    values <- lapply(unname(moments[path$from]), function(moment) {
      per_unit_weight(path$map$forward(moment), rows, context)
    })
    list(fill = path$fill$id, at = path$at, values = values, refitted = path$refitted)
  })
  replace(found, c("moments", "adjustments", "slopes"), list(NULL, adjustments, slopes))
}

per_unit_weight <- function(values, rows, context) values * ratio_or_zero(1, context$weights[rows])

path_adjustment <- function(path, values, context) {
  rows <- path$rows
  image <- if (context$is_table) {
    factored_image(path$map, values)
  } else {
    list(values = path$map$forward(values))
  }
  by_row <- if (is.null(image$basis)) "values" else "basis"
  image[[by_row]] <- per_unit_weight(image[[by_row]], rows, context)
  adjustment(rows, image$values, path$counted, image$basis)
}

# Plain adjustments for the same rows are added up, as each can be as large as the file.
with_adjustment <- function(adjustments, new) {
  is_like <- function(one) {
    is.null(one$basis %||% new$basis) && one$counted == new$counted && identical(one$rows, new$rows)
  }
  like <- Position(is_like, adjustments)
  if (is.na(like)) {
    return(c(adjustments, list(new)))
  }
  adjustments[[like]]$values <- adjustments[[like]]$values + new$values
  adjustments
}

# The transpose of apply_correction(), as moves of weight. `rises(rows)` gives the proportions by
# which each replicate raises the weights of some rows, and `model_changes(fill, at)` how it changes
# a model's predictions.
transposed_correction <- function(correction, context, rises, model_changes) {
  changes <- list()
  add <- function(path, stacked) {
    owner <- rep(path$from, each = nrow(stacked) / length(path$from))
    for (name in path$from) {
      changes[[name]] <<- take(stacked, owner == name) + (changes[[name]] %||% 0)
    }
  }
  for (path in correction$paths) {
    add(path, path$map$transposed(rises(path$rows)))
  }
  for (path in correction$models) {
    add(path, path$map$transposed(model_changes(path$fill, path$at)))
  }
  lapply(correction$move(changes), function(piece) {
    replace(piece, "moves", list(piece$moves * context$weights[piece$rows]))
  })
}
