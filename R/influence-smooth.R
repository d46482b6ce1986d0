# The corrections for predictions, and for predictions with fractions of every donor's residual.

prediction_correction <- function(term_set, context) {
  fill <- term_set$fills[[1]]
  names <- if (has_level_fractions(fill)) paste("level", seq_along(fill$levels)) else "slope"
  measure <- function() {
    slopes <- smooth_slopes(context$imp, term_set)
    moments <- rlang::set_names(lapply(slopes, weighted_columns, fill$rows, context), names)
    if (has_level_fractions(fill)) {
      return(list(moments = moments, nonresponse = level_squares(fill, slopes, context)))
    }
    loading <- -slopes[[1]] * sqrt(fill$variance)
    list(moments = moments, nonresponse = squares(loading, fill$rows, context), loading = loading)
  }
  new_correction(measure, models = list(model_path(names, fill, refitted = TRUE)))
}

level_squares <- function(fill, slopes, context) {
  fractions <- lapply(seq_along(slopes), function(level) fill$fractions[, level])
  expected <- Reduce(`+`, Map(`*`, slopes, fractions))
  of_level <- function(slope, fraction) squares(slope - expected, fill$rows, context, fraction)
  Reduce(add_squares, Map(of_level, slopes, fractions))
}

# Each donor's residual is in every recipient's fractions. The part of its effect that is linear in
# the residual is already in the model's derivative, and the rest is the donor's `curvature`.
residual_fractions_correction <- function(term_set, context) {
  imp <- context$imp
  fill <- term_set$fills[[1]]
  new_correction(
    measure = function() {
      # A later step read the prediction, not its fractions.
      is_linear <- term_set$propagates || !needs_fractions(imp, term_set)
      if (is_linear) {
        prediction_correction(term_set, context)$measure()
      } else {
        fraction_moments(term_set, context)
      }
    },
    move = function(changes) {
      inside <- which(term_set$inside[fill$rows])
      table <- fraction_table(imp, fill, inside)
      maps <- fraction_maps(imp, fill, table, inside)
      moves <- maps$slope$transposed(take(changes$slope, inside)) +
        maps$curvature$transposed(changes$curvature)
      list(list(rows = fill$rows[table$recipient], values = list(table$value), moves = moves))
    },
    paths = list(row_path("curvature", step_of(imp, fill)$rows, scaling_map())),
    models = list(model_path("slope", fill, refitted = TRUE))
  )
}

# Linear maps from a term at each row of the fractions' `table`: to its `deviations` from the mean
# of each of the recipients `which`, to their `slope`, and to the `curvature` of each row of the
# step.
fraction_maps <- function(imp, fill, table, which) {
  step_rows <- step_of(imp, fill)$rows
  own <- match(table$recipient, which)
  donor <- match(table$donor, step_rows)
  residuals <- fill$residuals[donor]
  average <- totals_map(own, length(which), table$fraction)
  less <- function(map, factors) composed_map(map, lookup_map(own, length(which), -factors))
  deviations <- summed_map(scaling_map(), less(average, 1))
  weights <- ratio_or_zero(table$fraction * residuals, average$forward(cbind(residuals^2))[own])
  slope <- totals_map(own, length(which), weights)
  curved <- summed_map(scaling_map(), less(slope, residuals))
  by_donor <- totals_map(donor, length(step_rows), table$fraction)
  list(
    deviations = deviations,
    slope = composed_map(deviations, slope),
    curvature = composed_map(deviations, curved, by_donor)
  )
}

fraction_moments <- function(term_set, context) {
  if (context$is_table) {
    decline_table()
  }
  fill <- term_set$fills[[1]]
  slope <- matrix(0, length(fill$rows), length(term_set$columns))
  curvature <- matrix(0, length(step_of(context$imp, fill)$rows), length(term_set$columns))
  nonresponse <- NULL
  each_fraction_chunk(context$imp, term_set, function(table, values, chunk) {
    rows <- fill$rows[table$recipient]
    maps <- fraction_maps(context$imp, fill, table, chunk)
    weighted <- weighted_columns(values, rows, context)
    slope[chunk, ] <<- maps$slope$forward(weighted)
    curvature <<- curvature + maps$curvature$forward(weighted)
    own <- squares(maps$deviations$forward(values), rows, context, table$fraction)
    nonresponse <<- add_squares(nonresponse, own)
  })
  list(moments = list(slope = slope, curvature = curvature), nonresponse = nonresponse)
}
