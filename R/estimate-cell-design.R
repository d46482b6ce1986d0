# survey's analyses of a table need only the proportions in its cells, and their covariance. So they
# get a small design that has exactly those.

# Returns that `design`, with a row for each unit and the variables under their `names`, and
# `about`.
table_cell_design <- function(imp, recipes, names, request) {
  degf <- survey::degf(domain_design(imp))
  imp <- without_missing_by_draw(imp, recipes)
  term <- table_term(imp, recipes, settled_rows(imp, recipes, drop_missing = TRUE))
  statistic <- mean_statistic(imp, list(term))
  analysis <- analyse(imp, statistic, request)
  filled <- which(statistic$estimate != 0)
  proportions <- statistic$estimate[filled]
  spectrum <- eigen(analysis$variance[filled, filled, drop = FALSE], symmetric = TRUE)
  changes <- spectrum$vectors *
    rep(sqrt(pmax(spectrum$values, 0)), each = length(filled)) /
    proportions
  # Small enough to keep every weight positive.
  shrink <- 0.5 / max(1, abs(changes))
  units <- round(sum(statistic$values[, ncol(statistic$values)]))
  cell <- c(seq_along(filled), rep(which.max(proportions), max(units - length(filled), 0)))
  grid <- expand.grid(unname(term$levels))[filled[cell], , drop = FALSE]
  total <- statistic$totals[length(statistic$totals)]
  weights <- unname(total * proportions / tabulate(cell))[cell]
  rscales <- rep(1, length(filled))
  replicates <- list(type = "other", scale = 1 / shrink^2, rscales = rscales, mse = TRUE)
  data <- as_frame(stats::setNames(lapply(grid, factor), names), length(cell))
  table <- weights * (1 + shrink * take(changes, cell))
  list(design = table_design(data, weights, table, replicates, degf), about = analysis$about)
}
