# The imputation cells of the fractional hot deck, and each recipient's draws from them.

# The stored model. An imputation cell is a combination of categories that complete units have, and
# a profile is what an incomplete unit reported. Fields marked + follow the step's rows.
#
# codes    of the class, the items and the covariates, with a column for each imputation cell and
#          then for each profile
# groups   + each row's column there
# cells    the number of imputation cells
# links    for each profile, the imputation cells that agree with it
# inexact  the profiles that agree with none, and are linked to the nearest
# binned   the variables that were cut into bins
# masses   each imputation cell's weight, with the fractions that recipients give it
# counts   + of draws; 0 for a complete unit
# starts   + the number of draws that come before the row's
# draws    for each, its `donor`, as a place; its `pair` of a recipient and an imputation cell; its
#          `part` of that pair's weight; its `fraction` of the recipient's; and its `stretch`, which
#          makes up in replicates for having only some of the cell's donors, or is 0
fit_cells <- function(task, recipes, bins, most_donors) {
  variables <- c(
    Map(cell_variable, task$values, lapply(task$items, is_nominal, task = task), list(task), bins),
    lapply(recipes, function(recipe) {
      one <- on_rows(task, recipe$values)
      cell_variable(one, is_categorical(one) && !is.ordered(one), task, bins)
    })
  )
  codes <- c(list(task$class), unname(pluck(variables, "codes")))
  lacks <- missing_in_any(task$values)
  check_complete_units(task, lacks)
  with_missing <- lapply(codes, function(own) replace(own + 1L, is.na(own), 1L))
  groups <- combine_codes(c(list(lacks + 1L), with_missing))
  first <- match(seq_len(max(groups)), groups)
  model <- list(
    codes = do.call(rbind, lapply(codes, function(own) as.double(own[first]))),
    groups = groups,
    cells = sum(!lacks[first])
  )
  linked <- call_rust(
    wrap__fractional_links,
    model$codes[, seq_len(model$cells), drop = FALSE],
    model$codes[, -seq_len(model$cells), drop = FALSE],
    c(1, unlist(pluck(variables, "step"), use.names = FALSE)),
    work = length(first)^2 / 100
  )
  model[c("links", "inexact")] <- linked[c("cells", "inexact")]
  is_binned <- vapply(variables, function(own) any(own$binned), NA)
  model$binned <- as.character(unlist(c(task$items, lapply(recipes, recipe_variables))[is_binned]))
  model$masses <- call_cells(wrap__fractional_fit, cell_table(model, task))
  lacks_binned <- function(own, values) own$binned & is.na(values)
  binned <- Map(lacks_binned, variables[seq_along(task$items)], task$values)
  model <- c(model, with_seed(task$seed, cell_draws(task, model, binned, most_donors)))
  note_cells(task, model)
  model
}

# A variable's `codes`, the distance between neighbouring codes as `step`, and whether it was
# `binned` in each row's class.
cell_variable <- function(values, nominal, task, bins) {
  codes <- category_codes(values)$codes
  binned <- logical(length(codes))
  for (at in if (!is_categorical(values) && !nominal) class_places(task)) {
    known <- at[!is.na(codes[at])]
    own <- category_codes(codes[known])$codes
    if (max(own, 0) > bins) {
      through <- cumsum(sum_by(task$weights[known], own, max(own)))
      below <- c(0, through[-length(through)]) / through[length(through)]
      # A bin ends with the value that reaches its quantile.
      own <- pmin(as.integer(below * bins + 1e-10), bins - 1L)[own] + 1L
      binned[at] <- TRUE
    }
    codes[known] <- own
  }
  list(codes = codes, step = if (nominal) 1 else 1 / max(codes, na.rm = TRUE), binned = binned)
}

check_complete_units <- function(task, lacks) {
  empty <- setdiff(task$class, task$class[!lacks])
  if (length(empty) > 0) {
    classes <- class_text(task$class_labels, empty)
    problem <- paste("No row of", classes, "reported every item, so there are no cells.")
    mend <- paste("Impute fewer items, or merge classes.", task_advice(task))
    fail_unasked(task, "no_donor", problem, mend)
  }
}

# `binned` says for each item which rows lack it, and need a value from within its bin.
cell_draws <- function(task, model, binned, most) {
  recipients <- which(model$groups > model$cells)
  links <- model$links[model$groups[recipients] - model$cells]
  sizes <- tabulate(model$groups, model$cells)
  needs_values <- Reduce(`|`, binned)
  widths <- vapply(model$links, function(cells) sum(pmin(sizes[cells], most)), 0)
  most_each <- widths[model$groups[recipients] - model$cells]
  check_draw_limit(most, sum(ifelse(needs_values[recipients], most_each, lengths(links))))
  pairs <- list(unit = rep(recipients, lengths(links)), cell = as.integer(unlist(links)))
  pairs$count <- ifelse(needs_values[pairs$unit], pmin(sizes[pairs$cell], most), 1)
  pairs$sampled <- needs_values[pairs$unit] & sizes[pairs$cell] > most
  # Each recipient's donors are sorted by the first number that it lacks.
  pairs$key <- max.col(do.call(cbind, binned), "first")[pairs$unit]
  draws <- pair_donors(task, model, pairs)
  masses <- model$masses[pairs$cell]
  reach <- sum_by(masses, pairs$unit, length(task$rows))[pairs$unit]
  draws$fraction <- (masses / reach)[draws$pair] * draws$part
  draws$stretch <- pairs$sampled[draws$pair] / (1 - 1 / most)
  counts <- tabulate(pairs$unit[draws$pair], length(task$rows))
  starts <- cumsum(counts) - counts
  # The completed file holds the first draw, so one that is drawn by its fraction goes there.
  chosen <- starts[recipients] + pick_by_fraction(counts[recipients], draws$fraction)
  first <- starts[recipients] + 1L
  order <- replace(seq_along(draws$pair), c(chosen, first), c(first, chosen))
  list(counts = counts, starts = starts, draws = lapply(draws, `[`, order))
}

# Each pair's donors in turn: their `pair`, `donor` and `part`.
pair_donors <- function(task, model, pairs) {
  complete <- which(model$groups <= model$cells)
  cells <- model$groups[complete]
  sizes <- tabulate(cells, model$cells)
  starts <- cumsum(sizes) - sizes
  parts <- replace(task$weights, complete, pool_chances(task$weights[complete], cells, model$cells))
  pair <- rep(seq_along(pairs$unit), pairs$count)
  rank <- sequence(pairs$count)
  donor <- complete[order(cells)][starts[pairs$cell[pair]] + rank]
  part <- ifelse(pairs$count[pair] == sizes[pairs$cell[pair]], parts[donor], 1 / pairs$count[pair])
  if (!any(pairs$sampled)) {
    return(list(pair = pair, donor = donor, part = part))
  }
  proportion <- (rank - stats::runif(length(pairs$unit))[pair]) / pairs$count[pair]
  for (key in unique(pairs$key[pairs$sampled])) {
    sorted <- complete[order(cells, as_numbers(task$values[[key]][complete]))]
    own <- which(pairs$sampled[pair] & pairs$key[pair] == key)
    donor[own] <- sorted[position_at(sizes, parts[sorted], pairs$cell[pair[own]], proportion[own])]
  }
  # A heavy donor can be drawn several times.
  kept <- c(TRUE, diff(pair) != 0 | diff(donor) != 0)
  list(pair = pair[kept], donor = donor[kept], part = sum_by(part, cumsum(kept), sum(kept))[, 1])
}

check_draw_limit <- function(donors, count) {
  mend <- if (donors > 5) ". Set `donors`, to 5 for example," else ". Lower `bins`,"
  problem <- paste("The recipients would get", big(count), "draws")
  check_limit(count, most_fractional_rows, problem, paste(mend, "or use svyimpute_chained()."))
}

note_cells <- function(task, model) {
  inexact <- (model$groups - model$cells) %in% model$inexact
  note(
    task,
    "nearest",
    "Some recipients agree with no complete unit, and got the nearest cells",
    if (any(inexact)) rows_text(task$rows[inexact]),
    sparse_mend
  )
  is_sparse <- function(values) {
    at <- which(is.na(values))
    2 * sum(task$weights[at] * unseen_uncertainty(model, at)) > sparse_beyond * sum(task$weights)
  }
  note(
    task,
    "sparse",
    "Many recipients have only a few donors, so standard errors are too small for",
    tick(names(Filter(is_sparse, task$values))),
    sparse_mend
  )
}
