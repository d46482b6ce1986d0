# Adds a finished task to the imputed object, as a step.

# `fills` follow the task's items. `inputs` are the model's matrices as read_covariates() gives
# them; `...` goes to new_step().
add_step <- function(
  task,
  fills,
  description,
  inputs = list(),
  redraws = TRUE,
  remark = NULL,
  ...
) {
  imp <- task$imp
  redraws <- redraws && !isTRUE(task$is_constrained)
  index <- length(imp$steps) + 1L
  ids <- length(imp$fills) + seq_along(fills)
  predictors <- Filter(function(source) isTRUE(source$predictor), task$sources)
  propagation <- trace_sources(task, redraws)
  note_skips(task)
  note_thin(task, fills)
  columns <- as.list(design_data(imp$design))
  note(
    task,
    "flag_name",
    "The data already have these columns, so as.data.frame() adds a number to the flags' names",
    tick(intersect(paste0(task$items, "_imp"), names(columns)))
  )
  imp$steps[[index]] <- new_step(
    method = task$method,
    description = paste0(description, constraint_text(task)),
    rows = task$rows,
    weights = task$weights,
    class = task$class,
    class_labels = task$class_labels,
    seed = task$seed,
    fills = ids,
    predictors = pluck(predictors, "recipe"),
    upstream = propagation$upstream,
    redrawn = propagation$redrawn,
    uncarried = propagation$uncarried,
    redraws = redraws,
    sources = if (length(unlist(propagation)) > 0) {
      list(
        filters = task$filters,
        wider = task$wider,
        classes = task$class_recipes,
        points = task$point_source,
        total = task$total_recipe
      )
    },
    notes = unname(vapply(task$notes, note_text, "")),
    inputs = pluck(inputs, "matrix"),
    input_recipes = pluck(inputs, "recipe"),
    passing = task$passing,
    households = if (!is.null(task$reference_person) && task$method != "deduce") task$households,
    remark = c(remark, task$remarks, note_remarks(task, remarked_notes)),
    ...
  )
  imputed <- lengths(pluck(fills, "rows")) > 0
  columns[task$items[imputed]] <- pluck(fills[imputed], "column")
  imp$design <- with_design_data(imp$design, columns)
  fills <- lapply(seq_along(fills), function(position) {
    fill <- fills[[position]]
    fill$column <- plain_values(fill$column)
    fill[c("id", "step", "bundle")] <- list(ids[position], index, ids[fill$bundle %||% position])
    fill
  })
  imp$fills <- c(imp$fills, fills)
  # With an imputed filter, other values of it could bring recipients to a fill that has none.
  moves <- imputed | length(task$filters) > 0
  imp$recipes[task$items[moves]] <- lapply(fills[moves], function(fill) {
    ids <- c(imp$recipes[[fill$item]]$fills, if (!kind_of(fill)$known) fill$id)
    new_recipe(fill$column, fill$item, fills = ids)
  })
  report_notes(task)
  with_class(imp)
}

# The notes that also go on every result.
remarked_notes <- c(
  "range",
  "tied",
  "coarse",
  "nearest",
  "sparse",
  "turned_away",
  "settled_filter",
  "skip_codes",
  "unseen_bracket"
)

constraint_text <- function(task) {
  shared <- intersect(task$items, task$shared)
  paste0(
    if (isTRUE(task$has_rules)) " under rules",
    if (length(shared) > 0) paste(", with one value for each household in", listing(shared, 4))
  )
}

note_thin <- function(task, fills) {
  for (fill in Filter(function(fill) length(fill$thin) > 0, fills)) {
    labels <- fill$class_labels %||% task$class_labels
    class <- (fill$class %||% task$class)[fill$at[fill$rows %in% fill$thin]]
    note(
      task,
      "thin",
      "One donor, or no more respondents than coefficients, cannot show the variance of",
      paste(tick(fill$item), "in", class_text(labels, unique(class))),
      "Statistics that rest on those rows will be refused. Merge classes, or simplify the model."
    )
  }
}
