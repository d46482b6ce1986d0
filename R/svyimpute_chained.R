#' Chained fractional imputation of a whole file
#'
#' @export
svyimpute_chained <- function(
  formula,
  design,
  by = NULL,
  m = 20,
  models = NULL,
  sweeps = NULL,
  eligible = NULL,
  seed = NULL
) {
  check_number(m, "m", low = 2, high = 1000, whole = TRUE)
  if (!is.null(sweeps)) {
    check_number(sweeps, "sweeps", low = 1, high = 1000, whole = TRUE)
  }
  check_formula(formula, "formula", 2)
  formula <- with_holed_columns(formula, design)
  task <- start_task("chained", formula, design, eligible, seed, chained_types, by)
  equations <- read_equations(task, formula, models)
  respondents <- lapply(rlang::set_names(task$items), count_respondents, task = task)
  check_covariate_levels(task, equations)
  model <- chained_model(task, equations, m)
  fitted <- fit_chain(task, model, if (!is.null(sweeps)) as.integer(sweeps))
  note_chain(task, model, fitted)
  fills <- lapply(task$items, function(item) {
    at <- which(is.na(task$values[[item]]))
    draws <- fitted[[item]]$draws
    task_fill(
      task,
      item,
      "draws",
      at,
      copy_cells(item_column(task, item), task$rows[at], donor_rows(task, at, draws[1, ])),
      draws = draws,
      fits = fitted[[item]]$fits,
      thin = task$rows[at][respondents[[item]][task$class[at]] < 2]
    )
  })
  description <- paste("chained fractional imputation with", count_of(m, "draw"))
  add_step(task, fills, description, redraws = FALSE, model = model)
}

# Puts every column with holes in the place of a `.` on the left.
with_holed_columns <- function(formula, design) {
  if (!"." %in% all.vars(formula[[2]])) {
    return(formula)
  }
  imp <- as_svyimputed(design)
  inside <- domain_rows(imp)
  is_holed <- function(column) {
    values <- plain_values(column)
    is.atomic(values) && anyNA(values) && any(has_missing(values)[inside])
  }
  holed <- names(Filter(is_holed, as.list(design_data(imp$design))))
  if (length(holed) == 0) {
    fail(
      "unknown_column",
      "No column has missing values, so `.` selects none. Use the design as it is."
    )
  }
  formula[[2]] <- do.call(substitute, list(formula[[2]], list(. = call("all_of", holed))))
  formula
}

# A level that only recipients have is an error from this many rows on, where it is likelier to be a
# skip pattern than chance. A rarer one is dropped from that model, and reported.
fewest_skipped_rows <- 10

check_covariate_levels <- function(task, equations) {
  is_factor <- function(predictor) is.null(predictor$item) && is_categorical(predictor$values)
  for (label in names(Filter(is_factor, equations$variables))) {
    predicted <- vapply(equations$required, `%in%`, NA, x = label)
    factors <- pluck(equations$variables[label], "values")
    check_levels_respond(task, factors, task$items[predicted], fewest_skipped_rows)
  }
}
