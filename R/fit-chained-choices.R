# What a chain's flexible models may choose their curves, products and spreads from.

# With more strata than this, they are not offered.
most_offered_strata <- 20

# Adds the model's `predictors`, and to each item those that it is `offered`. The core's Predictor
# describes them. Each also has a `label`, the columns that it `reads`, and for a factor with over
# two levels, the `levels` that its sources stand for. `positions` has the sources of each of the
# equations' variables.
with_choices <- function(model, task, equations, positions) {
  variables <- Filter(function(one) !is.matrix(one$values), equations$variables)
  of_design <- design_predictors(task)
  of_design <- of_design[setdiff(names(of_design), names(equations$variables))]
  free <- names(equations$offered)
  model$predictors <- list()
  for (label in c(names(variables), names(of_design))) {
    variable <- variables[[label]] %||% of_design[[label]]
    model <- with_predictor(model, task, variable, label, positions[[label]], free)
  }
  for (item in free) {
    # A household's item is predicted by its members' means, and not by any one member.
    offered <- if (!item %in% task$shared) c(equations$offered[[item]], names(of_design))
    model$items[[item]]$offered <- which(pluck(model$predictors, "label") %in% offered)
  }
  model
}

# What the design knows of a unit, and the formula may not.
design_predictors <- function(task) {
  strata <- first_stage(task$imp$design)$stratum[task$rows]
  count <- length(unique(strata))
  predictors <- list(
    `the weight` = if (length(unique(task$weights)) > 1) list(values = log(task$weights)),
    `the stratum` = if (count > 1 && count <= most_offered_strata) list(values = factor(strata))
  )
  Filter(length, predictors)
}

# `sources` are those that the variable has already, if any. The `free` items' models take it tamed.
with_predictor <- function(model, task, variable, label, sources, free) {
  add_source <- function(values) {
    before <- sum(vapply(model$sources, function(source) NCOL(source$values), 0L))
    model$sources <<- c(
      model$sources,
      list(list(values = values, item = variable$item, is_item = FALSE))
    )
    before + seq_len(NCOL(values))
  }
  own <- predictor_sources(variable, label, task)
  in_products <- !is.null(sources)
  sources <- sources %||% add_source(own$parts[[1]]$values)
  predictor <- list(label = label, reads = variable$reads, in_products = in_products)
  if (own$is_factor && length(sources) > 2) {
    predictor$levels <- substring(own$labels, nchar(label) + 1)
  } else if (!own$is_factor) {
    numbers <- as_numbers(variable$values)
    tame <- if (in_products) tamed(numbers)
    if (!is.null(tame)) {
      replaced <- if (is.null(normal_scores(tame, task$weights))) sources else sources[1]
      sources <- append(sources, add_source(tame), 1)
      model <- with_main_effect(model, sources[2], replaced, free)
    }
    # Curves follow the normal score of a skewed number, which an item has already.
    scores <- if (is.null(variable$scores)) normal_scores(tame %||% numbers, task$weights)
    sources <- c(sources, if (!is.null(scores)) add_source(scores))
  }
  shaped <- if (is.null(predictor$levels)) utils::tail(sources, 1) else sources
  model$predictors <- c(
    model$predictors,
    list(c(predictor, list(sources = sources, shaped = shaped)))
  )
  model
}

# In the models of the `free` items, a `source` takes the place of the `replaced` ones' main
# effects.
with_main_effect <- function(model, source, replaced, free) {
  old <- which(model$columns %in% as.list(replaced))
  if (length(old) == 0) {
    return(model)
  }
  for (field in c("labels", "reads")) {
    model[[field]] <- c(model[[field]], model[[field]][old[1]])
  }
  model$columns <- c(model$columns, list(source))
  swapped <- function(columns) unique(replace(columns, columns %in% old, length(model$columns)))
  model$items[free] <- lapply(model$items[free], function(item) {
    replace(item, c("required", "optional"), lapply(item[c("required", "optional")], swapped))
  })
  model
}
