# The kinds of imputed cell.

# cells          "whole" values; fractions of "levels" or of every donor's "residuals"; or a unit's
#                joint "draws"
# drawn          whether the values are random or matched; else replicates fit their model again
# deterministic  whether the values lack the item's own spread
# numeric_mean   whether the file holds a smooth prediction, which a later model can differentiate
# matched        whether a value is a near donor's, and so follows the recipient's covariates too
# joint          whether the step's items are parts of a total, and are corrected together
# adapted        whether rules or households shaped a donor's values; the items that share the donor
#                are then corrected together
# known          whether the values are certain, and count as reported
new_kind <- function(
  cells = "whole",
  drawn = TRUE,
  deterministic = FALSE,
  numeric_mean = FALSE,
  matched = FALSE,
  joint = FALSE,
  adapted = FALSE,
  known = FALSE
) {
  as.list(environment())
}

fill_kinds <- list(
  value = new_kind(drawn = FALSE, deterministic = TRUE, numeric_mean = TRUE),
  levels = new_kind("levels", drawn = FALSE, deterministic = TRUE),
  fractional = new_kind("residuals", drawn = FALSE, numeric_mean = TRUE),
  residual = new_kind(),
  coin = new_kind(),
  hotdeck = new_kind(),
  neighbour = new_kind(matched = TRUE),
  shares = new_kind(matched = TRUE, joint = TRUE),
  passing = new_kind(matched = TRUE, adapted = TRUE),
  draws = new_kind("draws"),
  deduced = new_kind(drawn = FALSE, known = TRUE)
)

kind_of <- function(fill) fill_kinds[[fill$kind]]

has_fractions <- function(fill) kind_of(fill)$cells != "whole"

has_draws <- function(fill) kind_of(fill)$cells == "draws"

has_level_fractions <- function(fill) kind_of(fill)$cells == "levels"

# Whether each cell is one number, with no spread.
is_prediction <- function(fill) kind_of(fill)$deterministic && !has_fractions(fill)

# The fills whose values are uncertain.
imputed_fills <- function(imp) Filter(function(fill) !kind_of(fill)$known, imp$fills)
