# The imputed object.

format_version <- 3L

# For a while an object may also hold the `request` of the estimator that called another. A
# regression's copy has the design's `call`, and the fills that the fit `stacked` as rows.
svyimputed_fields <- c(
  design = "list", # the survey design, with completed data
  steps = "list", # see `step_fields`
  fills = "list", # see `fill_fields`
  recipes = "list", # by name, the columns that were imputed or added by update()
  restrictions = "list", # its subsets, as recipes
  scope = "?flag", # the rows left by those restrictions that read no imputed value; NULL for all
  order = "?number", # the rows as `[` last arranged them; NULL for their own order
  original = "?list" # if the weights changed after imputing, the design before that, without data
)

new_svyimputed <- function(
  design,
  steps = list(),
  fills = list(),
  recipes = list(),
  restrictions = list(),
  scope = NULL,
  order = NULL,
  original = NULL
) {
  c(list(format_version = format_version), new_record(svyimputed_fields))
}

# Inside the package an object goes without its class, which spares every `$` a dispatch.
with_class <- function(imp) structure(imp, class = "svyimputed")

row_count <- function(imp) .row_names_info(design_data(imp$design), 2L)

set_column <- function(imp, name, column) {
  columns <- as.list(design_data(imp$design))
  columns[[name]] <- column
  imp$design <- with_design_data(imp$design, columns)
  imp
}

# The items, named by their flags. If a column has that name already, the flag gets a number.
flag_items <- function(imp) {
  items <- unique(vapply(imp$fills, `[[`, "", "item"))
  wanted <- c(names(design_data(imp$design)), paste0(items, "_imp", recycle0 = TRUE))
  stats::setNames(items, utils::tail(make.unique(wanted), length(items)))
}

# What a formula or an expression may name.
readable_names <- function(imp) c(names(design_data(imp$design)), names(flag_items(imp)))

is_column <- function(imp, symbol) {
  name <- as.character(symbol)
  name %in% names(design_data(imp$design)) || name %in% names(flag_items(imp))
}

item_fills <- function(imp, item) Filter(function(fill) fill$item == item, imp$fills)

# Whether an item is a follow-up that only some draws ask.
is_asked_by_draw <- function(imp, item) {
  anyNA(pluck(item_fills(imp, item), "drawn"), TRUE) && item %in% names(design_data(imp$design))
}

# Whether an item was imputed, in the completed file or in other `data` for its `rows`.
flag_values <- function(item, imp, data = design_data(imp$design), rows = NULL) {
  imputed <- unlist(pluck(item_fills(imp, item), "rows"))
  flag <- take(replace(logical(row_count(imp)), imputed, TRUE), rows)
  if (is_asked_by_draw(imp, item)) flag & !is.na(data[[item]]) else flag
}

# The columns and flags among `names`, as a list.
readable_data <- function(imp, names) {
  data <- as.list(design_data(imp$design))
  flags <- flag_items(imp)
  data <- c(data, lapply(flags[names(flags) %in% names], flag_values, imp))
  data[intersect(names, names(data))]
}

# The completed file, or other `data` for its `rows`, with a flag for each item.
flagged_data <- function(imp, data = design_data(imp$design), rows = NULL) {
  columns <- c(as.list(data), lapply(flag_items(imp), flag_values, imp, data, rows))
  if (is.null(rows)) {
    design_data(with_design_data(imp$design, columns))
  } else {
    as_frame(columns, length(rows))
  }
}

flagged_design <- function(imp) with_design_data(imp$design, as.list(flagged_data(imp)))
