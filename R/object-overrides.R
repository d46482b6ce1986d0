# An override gives other values to imputed cells, on the rows that a recipe is computed for.

# fills   the ids of some fills
# values  for each of them, a value for each row
# draws   for each step that imputed households: the `step`, each row's `draw`, and whether those
#         draws are the `stored` ones. If not, the rows of one draw are whole households
new_override <- function(fills = integer(), values = list(), draws = list()) {
  list(fills = fills, values = values, draws = draws)
}

join_overrides <- function(...) do.call(Map, c(c, list(...)))

# The override of the rows at the positions `at`.
take_override <- function(override, at) {
  draws <- lapply(override$draws, function(own) replace(own, "draw", list(own$draw[at])))
  new_override(override$fills, lapply(override$values, take, at), draws)
}
