# The imputed object, and how a step is added to it. docs/architecture.md lists its fields.

format_version <- 1L

as_svyimputed <- function(design) {
  if (inherits(design, "svyimputed")) {
    return(checked(design))
  }
  check_design(design)
  structure(
    list(
      format_version = format_version,
      design = with_design_data(design, as.list(design_data(design))),
      steps = list(),
      parts = list(),
      recipes = list(),
      conditions = list()
    ),
    class = "svyimputed"
  )
}

# Every entry point passes its object through here.
checked <- function(imp) {
  if (!inherits(imp, "svyimputed")) {
    fail("argument", "This needs the result of an imputation function, such as svyimpute_mc().")
  }
  if (!isTRUE(imp$format_version == format_version)) {
    fail(
      "version",
      "This object has format version ",
      toString(imp$format_version %||% "unknown"),
      ", and this release of svyimpute reads version ",
      format_version,
      ". Update svyimpute."
    )
  }
  imp
}

row_count <- function(imp) .row_names_info(design_data(imp$design), 2L)

set_column <- function(imp, name, column) {
  columns <- as.list(design_data(imp$design))
  columns[[name]] <- column
  imp$design <- with_design_data(imp$design, columns)
  imp
}

# One item's imputed cells. `kind` names an entry of part_kinds(), `column` is the item completed,
# and `at` holds the recipients' places among the task's rows.
new_part <- function(task, item, kind, at, column, ...) {
  list(item = item, kind = kind, at = at, rows = task$rows[at], column = column, ...)
}

item_column <- function(task, item) .subset2(design_data(task$imp$design), item)

# `parts` follow the task's items. `inputs` are the model's matrices as read_covariates() gives
# them; `...` joins the step.
add_step <- function(task, parts, description, inputs = list(), ...) {
  imp <- task$imp
  index <- length(imp$steps) + 1L
  predictors <- Filter(function(source) isTRUE(source$predictor), task$sources)
  step <- list(
    method = task$method,
    description = description,
    rows = task$rows,
    weights = task$weights,
    class = task$class,
    class_labels = task$class_labels,
    seed = task$seed,
    parts = length(imp$parts) + seq_along(parts),
    predictors = unique(c(
      task$predictors,
      unlist(lapply(pluck(predictors, "recipe"), top_variables))
    )),
    inputs = pluck(inputs, "matrix"),
    input_recipes = pluck(inputs, "recipe"),
    upstream = follow_sources(task),
    token = new.env(parent = emptyenv()),
    ...
  )
  imputed <- lengths(pluck(parts, "rows")) > 0
  columns <- as.list(design_data(imp$design))
  columns[task$items[imputed]] <- pluck(parts[imputed], "column")
  parts <- lapply(seq_along(parts), function(position) {
    part <- parts[[position]]
    part$column <- plain_values(part$column)
    part$bundle <- step$parts[part$bundle %||% position]
    c(part, list(id = step$parts[position], step = index))
  })
  imp$parts <- c(imp$parts, parts)
  imp$recipes[task$items[imputed]] <- lapply(parts[imputed], function(part) {
    list(values = part$column, name = part$item, parts = c(imp$recipes[[part$item]]$parts, part$id))
  })
  taken <- intersect(paste0(task$items, "_imp"), names(columns))
  if (length(taken) > 0) {
    note(
      task,
      "flag_name",
      "The data already have these columns, so as.data.frame() adds a number to the flags' names",
      tick(taken)
    )
  }
  imp$design <- with_design_data(imp$design, columns)
  step$notes <- unname(vapply(task$notes, note_text, ""))
  imp$steps[[index]] <- step
  report_notes(task)
  structure(imp, class = "svyimputed")
}

# The columns that a formula's variable names, but not those that they were derived from.
top_variables <- function(recipe) recipe$name %||% names(recipe$inputs)

# The earlier parts whose variance this step's model passes on. The others are reported.
follow_sources <- function(task) {
  upstream <- integer()
  for (source in task$sources) {
    for (part in task$imp$parts[source$recipe$parts]) {
      if (!any(part$rows %in% task$rows)) {
        next
      }
      if (source$followed && kind_of(part)$numeric_mean) {
        check_row_wise(source$recipe, "the model")
        upstream <- union(upstream, part$id)
      } else {
        note(
          task,
          "imputed_covariate",
          "Standard errors leave out the imputation variance of these covariates",
          tick(part$item),
          "It is carried only from a deterministic imputation of a number into a model."
        )
      }
    }
  }
  upstream
}

step_of <- function(imp, part) imp$steps[[part$step]]

# The item on its step's rows, as the step found it.
observed_values <- function(imp, part) {
  values <- part$column[step_of(imp, part)$rows]
  values[part$at] <- NA
  values
}

# Each of the step's rows' class. Propensity classes differ from item to item.
part_classes <- function(imp, part) {
  source <- if (is.null(part[["class"]])) step_of(imp, part) else part
  list(codes = source[["class"]], labels = source$class_labels, count = length(source$class_labels))
}
