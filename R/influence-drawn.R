# The correction for randomly drawn cells. A recipient's noise, its term's deviation from the mean
# over its alternatives, moves to its donor's influence value.

drawn_correction <- function(term_set, context) {
  imp <- context$imp
  fill <- term_set$fills[[1]]
  draw <- alternatives_of(imp, term_set$fills)
  draw[c("rows", "numbers")] <- list(fill$rows, number_scale(imp, term_set))
  has_model <- !is.null(step_of(imp, fill)$model)
  donors <- donor_path("noise", fill)
  paths <- list(recipient_path("noise", fill$rows), donors)
  if (has_model && !is.null(draw$residuals)) {
    # The model's derivative counts the pool's mean residual too.
    pool <- pool_path("slope", imp, fill, draw$chances * draw$residuals, -draw$scale)
    paths <- c(paths, list(pool))
  }
  axes <- if (!is.null(fill$cell)) balance_axes(imp, fill, draw)
  # A category is balanced on each of its levels, whose values are moments too.
  levels <- Filter(length, pluck(axes, "level"))
  level_names <- if (length(levels) > 0) unlist(pluck(axes, "from"))
  new_correction(
    measure = function() {
      found <- alternative_moments(term_set, draw, context)
      by_level <- if (length(levels) > 0) {
        rlang::set_names(level_slopes(term_set, levels), level_names)
      }
      list(
        moments = lapply(c(found$moments, by_level), weighted_columns, fill$rows, context),
        nonresponse = found$nonresponse,
        loading = if (!is.null(draw$numbers)) {
          -found$moments$slope * sqrt(draw$variance %||% found$variance)
        }
      )
    },
    move = function(changes) {
      c(
        alternative_moves(term_set, draw, changes),
        level_moves(term_set, levels, changes[level_names])
      )
    },
    paths = c(paths, if (!is.null(axes)) balance_paths(axes, fill, donors, context)),
    models = if (has_model) list(prediction_path("slope", imp, fill))
  )
}

# The item's values as the numbers that its model saw, or NULL if it has no such scale.
number_scale <- function(imp, term_set) {
  fill <- term_set$fills[[1]]
  if (length(term_set$fills) > 1) {
    return(NULL)
  }
  if (!is_categorical(fill$column)) {
    return(as_numbers)
  }
  if (is.null(step_of(imp, fill)$model)) {
    return(NULL)
  }
  observed <- observed_values(imp, fill)
  reference <- observed[category_codes(observed)$first[1]]
  function(values) as.double(values != reference)
}
