# Adds a finished task to the imputed object, as a step.

# `fills` follow the task's items. `inputs` are the model's matrices as read_covariates() gives
# them; `...` goes to new_step().
add_step <- function(task, fills, description, inputs = list(), ...) {
  imp <- task$imp
  index <- length(imp$steps) + 1L
  ids <- length(imp$fills) + seq_along(fills)
  predictors <- Filter(function(source) isTRUE(source$predictor), task$sources)
  upstream <- follow_sources(task)
  columns <- as.list(design_data(imp$design))
  note(
    task,
    "flag_name",
    "The data already have these columns, so as.data.frame() adds a number to the flags' names",
    tick(intersect(paste0(task$items, "_imp"), names(columns)))
  )
  imp$steps[[index]] <- new_step(
    method = task$method,
    description = description,
    rows = task$rows,
    weights = task$weights,
    class = task$class,
    class_labels = task$class_labels,
    seed = task$seed,
    fills = ids,
    predictors = unique(c(
      task$predictors,
      unlist(lapply(pluck(predictors, "recipe"), top_variables))
    )),
    upstream = upstream,
    notes = unname(vapply(task$notes, note_text, "")),
    inputs = pluck(inputs, "matrix"),
    input_recipes = pluck(inputs, "recipe"),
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
  imp$recipes[task$items[imputed]] <- lapply(fills[imputed], function(fill) {
    new_recipe(fill$column, fill$item, fills = c(imp$recipes[[fill$item]]$fills, fill$id))
  })
  report_notes(task)
  structure(imp, class = "svyimputed")
}

# The earlier fills whose variance this step's model passes on. The others are reported.
follow_sources <- function(task) {
  upstream <- integer()
  for (source in task$sources) {
    for (fill in task$imp$fills[source$recipe$fills]) {
      if (!any(fill$rows %in% task$rows)) {
        next
      }
      if (source$followed && kind_of(fill)$numeric_mean) {
        check_row_wise(source$recipe, "the model")
        upstream <- union(upstream, fill$id)
      } else {
        note(
          task,
          "imputed_covariate",
          "Standard errors leave out the imputation variance of these covariates",
          tick(fill$item),
          "It is carried only from a deterministic imputation of a number into a model."
        )
      }
    }
  }
  upstream
}
