# A fill is one item's imputed cells in one step.

# A place is a position among the step's rows, and a row one among the design's. Fields marked *
# have an entry for each recipient, and those marked + for each of the step's rows.
fill_fields <- c(
  item = "text", # the column's name
  kind = "text", # an entry of `fill_kinds`
  at = "number", # * the recipients' places
  rows = "number", # * their rows
  column = "any", # the completed item, for every row of the design
  id = "?number", # its position in `imp$fills`, which add_step() sets
  step = "?number", # its step's position, likewise
  bundle = "?number", # the id of the first fill that always has the same donors
  thin = "?number", # the rows whose class has too few respondents to show its variance
  lone = "?list", # by covariate, the `rows` and `levels` where a level has one respondent at most
  donor = "?number", # * each donor's row
  # For recipients of a balanced draw who have two donors: their positions `at` among the
  # recipients, the second `donor`, and its `fraction`.
  mixed = "?list",
  distance = "?number", # * to the donor
  rule = "?list", # which of the nearest donors it was drawn among; see new_donor_rule()
  score = "?number", # + what predictive mean matching matched on
  chances = "?number", # + the weights that donors were drawn by
  cell = "?number", # * the balancing cell of the draw, or NA if it was not balanced
  class = "?number", # + classes that replace the step's
  class_labels = "?text", # their labels
  prediction = "?number", # * the value before its drawn residual
  scale = "?number", # * the root of the model variance
  residuals = "?number", # + the model's, over that root
  variance = "?number", # * of the true value around a prediction
  levels = "any", # the values that `fractions` are of, or that codes in `drawn` stand for
  fractions = "?number", # * with a column for each level
  binary = "?flag", # whether the model is for a probability
  # * In a chain, a column with each draw's donor, counted within the class. For a joined item (see
  # join_items()) it has each draw's bin.
  draws = "?number",
  drawn = "?number", # * for a joined item, a column of its values as numbers; NaN if not asked
  members = "?number", # the rows of the recipients' households
  fits = "?list", # the core's report on each class; with draws, NULL if it has no recipient
  offset = "?number", # matrix completion: the cells that precede this item's in a refit
  response_coefficients = "?number", # matrix completion: of the response model
  plugin = "?number" # matrix completion: the closed-form variances
)

new_fill <- function(...) new_record(fill_fields, list(...))

# The item on its step's rows, as the step found it.
observed_values <- function(imp, fill) {
  values <- fill$column[step_of(imp, fill)$rows]
  values[fill$at] <- NA
  values
}

# Each of the step's rows' class. Propensity classes differ from item to item.
fill_classes <- function(imp, fill) {
  source <- if (is.null(fill$class)) step_of(imp, fill) else fill
  list(codes = source$class, labels = source$class_labels, count = length(source$class_labels))
}

# The recipients' predicted values, or their fractions with a column for each level.
smooth_cells <- function(fill) {
  if (has_level_fractions(fill)) fill$fractions else fill$column[fill$rows]
}

method_text <- function(imp, fill) {
  paste0(tick(fill$item), " was imputed by ", step_of(imp, fill)$description)
}

# Which of the nearest donors a recipient draws among; see donor_rule().
donor_rule_fields <- c(
  count = "number", # the most donors, besides those tied with the last
  reach = "?number", # for each of the step's rows, how far off they may be; NULL for no limit
  beyond_nearest = "flag", # whether the reach adds to the nearest donor's distance, in squares
  weighted = "flag", # whether the draw is by weight; not in format 1
  local = "flag" # whether a small class has fewer, and so nearer, alternatives; not in format 1
)

new_donor_rule <- function(
  count = 1L,
  reach = NULL,
  beyond_nearest = FALSE,
  weighted = TRUE,
  local = TRUE
) {
  new_record(donor_rule_fields)
}

lacks_spread_text <- function(imp, fill) {
  paste0(method_text(imp, fill), ", whose values are predictions and lack the item's spread, so ")
}

thin_text <- function(imp, fill) {
  classes <- fill_classes(imp, fill)
  class_text(classes$labels, unique(classes$codes[fill$at[fill$rows %in% fill$thin]]))
}

# For each recipient of `fill`, whether its value and that of `other` were copied from one donor.
shares_donor <- function(imp, fill, other) {
  if (kind_of(fill)$adapted) {
    return(fill$bundle == other$bundle & fill$rows %in% other$rows)
  }
  if (fill$step != other$step || !is.null(step_of(imp, fill)$model)) {
    return(FALSE)
  }
  is_true(fill$donor == other$donor[match(fill$rows, other$rows)])
}
