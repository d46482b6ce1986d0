# What smooth cells add to the linearized values.
#
# A correction is a list, with any of:
# entries  for some rows, the linearized value less the complete-data influence value
# slopes   how the block's columns move with each recipient's value, for the model's derivative
# models   the slopes of other fills that move with these
# simulation    for joint draws, the part of the variance that more of them would remove
# nonresponse   the variance of the recipients' own values, as squares() gives it
# loading  for a number: minus each recipient's slope times its residual standard deviation

refitted_slopes <- function(fill, values) {
  list(fill = fill$id, at = fill$at, values = values, refitted = TRUE)
}

correct_value <- function(block, context) {
  fill <- block$fills[[1]]
  slopes <- smooth_slopes(context$imp, block)
  loading <- -slopes[[1]] * sqrt(fill$variance)
  list(
    slopes = refitted_slopes(fill, slopes),
    nonresponse = squares(loading, fill$rows, context),
    loading = loading
  )
}

correct_levels <- function(block, context) {
  fill <- block$fills[[1]]
  slopes <- smooth_slopes(context$imp, block)
  fractions <- lapply(seq_along(slopes), function(level) fill$fractions[, level])
  expected <- Reduce(`+`, Map(`*`, slopes, fractions))
  by_level <- Map(
    function(slope, fraction) squares(slope - expected, fill$rows, context, fraction),
    slopes,
    fractions
  )
  list(slopes = refitted_slopes(fill, slopes), nonresponse = Reduce(add_squares, by_level))
}

# Each donor answers for its residual in every recipient. The part of that which is linear in the
# residual is already in the model's derivative.
correct_fractional <- function(block, context) {
  imp <- context$imp
  # A later step read the prediction, not its fractions.
  if (block$carries || !needs_fractions(imp, block)) {
    return(correct_value(block, context))
  }
  if (is_table(context)) {
    decline_table()
  }
  fill <- block$fills[[1]]
  step <- step_of(imp, fill)
  slope <- matrix(0, length(fill$rows), length(block$columns))
  handed <- matrix(0, length(step$rows), length(block$columns))
  nonresponse <- NULL
  each_fraction_chunk(imp, block, function(table, values, chunk) {
    own <- match(table$recipient, chunk)
    donor <- match(table$donor, step$rows)
    rows <- fill$rows[table$recipient]
    average <- function(values) rowsum(values * table$fraction, own, reorder = FALSE)
    deviations <- values - average(values)[own, , drop = FALSE]
    residuals <- fill$residuals[donor]
    slope[chunk, ] <<- ratio_or_zero(
      average(deviations * residuals),
      as.vector(average(residuals^2))
    )
    bends <- deviations - slope[table$recipient, , drop = FALSE] * residuals
    handed <<- handed +
      sum_by(bends * (table$fraction * context$weights[rows]), donor, length(step$rows))
    nonresponse <<- add_squares(nonresponse, squares(deviations, rows, context, table$fraction))
  })
  list(
    entries = list(entry(step$rows, handed / context$weights[step$rows], counted = TRUE)),
    slopes = refitted_slopes(fill, list(slope)),
    nonresponse = nonresponse
  )
}
