# What a chain's flexible models may choose their curves, products and spreads from.

# With more strata than this, they are not offered.
most_offered_strata <- 20

# Adds the model's `predictors`, and to each item those that it is `offered`. The core's Predictor
# describes them. Each also has `labels` for its `shaped` sources. `positions` has the sources of
# each of the equations' variables.
with_choices <- function(model, task, equations, positions) {
  of_design <- design_predictors(task)
  variables <- c(Filter(function(one) !is.matrix(one$values), equations$variables), of_design)
  add_source <- function(values) {
    before <- sum(vapply(model$sources, function(source) NCOL(source$values), 0L))
    model$sources <<- c(model$sources, list(list(values = values, is_item = FALSE)))
    before + seq_len(NCOL(values))
  }
  predictor_of <- function(variable, label) {
    own <- predictor_sources(variable, label, task)
    sources <- positions[[label]] %||% add_source(own$parts[[1]]$values)
    if (own$is_factor && length(sources) > 2) {
      return(list(sources = sources, shaped = sources, labels = own$labels))
    }
    # Curves follow the normal score of a skewed number, which an item has already.
    is_covariate <- !own$is_factor && is.null(variable$item)
    scores <- if (is_covariate) normal_scores(as_numbers(variable$values), task$weights)
    sources <- c(sources, if (!is.null(scores)) add_source(scores))
    list(sources = sources, shaped = utils::tail(sources, 1), labels = label)
  }
  predictors <- Map(predictor_of, variables, names(variables))
  for (item in names(equations$offered)) {
    # A household's item is predicted by its members' means, and not by any one member.
    offered <- if (!item %in% task$shared) c(equations$offered[[item]], names(of_design))
    model$items[[item]]$offered <- which(names(predictors) %in% offered)
  }
  c(model, list(predictors = unname(predictors)))
}

# What the design knows of a unit, and the formula may not.
design_predictors <- function(task) {
  strata <- first_stage(task$imp$design)$stratum[task$rows]
  count <- length(unique(strata))
  predictors <- list(
    `the weight` = if (length(unique(task$weights)) > 1) list(values = log(task$weights)),
    `stratum ` = if (count > 1 && count <= most_offered_strata) list(values = factor(strata))
  )
  Filter(length, predictors)
}
