#' Describe an imputation
#'
#' `print()` says what was imputed and how, on one screen. `summary()` adds each item's counts and
#' means, each method's diagnostics, and every warning, such as a dropped column or a model that did
#' not converge. `tidy()` gives a row for each item, and `glance()` one row for the whole object;
#' both need the generics package, or broom.
#'
#' These describe the imputation, so a later `subset()` does not change them.
#'
#' @param x,object An object from one of the imputation functions.
#' @param ... Not used.
#' @return `summary()` returns a list, whose elements are `NULL` where they do not apply:
#'   * `items`: the table that `tidy()` gives. Means are weighted, and are `NA` for categories.
#'   * `notes`: every warning that the imputation gave.
#'   * `models`: each model's iterations and convergence, by item and class.
#'   * `chain`: for [svyimpute_chained()], each item's model in each class. `bins` counts the item's
#'     levels, or the intervals that a number was cut into. `columns` counts the columns of the
#'     model matrix, and `screened` says whether they were chosen by forward selection. `ridge` is
#'     the ridge penalty, as the precision of a normal prior on the coefficients, or 0 for none.
#'     `sweeps` is the number of iterations, and a `drift` of up to 1 shows convergence. Under
#'     rules, `equations` counts the item's models for different patterns of missing values, and
#'     `outcome` says what they predict if that is not the value itself, such as its share of a
#'     total. `chosen` says what a `flexible` model added. See `vignette("chained-methods")`.
#'   * `terms`: for a `flexible` chain, by item, a formula with the curves and products that its
#'     model chose. The list can be passed as `models`. It leaves out the spread, the noise, the
#'     weights and the strata, and a natural spline stands for each curve.
#'   * `cells`: for [svyimpute_fractional()], the numbers of cells and draws, and of the complete
#'     units that match a recipient's reported values.
#'   * `calibration`: for multiply robust imputation, the largest error in a calibration constraint,
#'     in standard deviations; the spread of the ratios of calibrated to design weights; and any
#'     constraint dropped.
#'   * `donors`: how many donors were used, the most uses of one, and the match distances.
#'   * `tuning`, `completion`: for the last matrix completion, the penalties as [svyimpute_mc()]
#'     takes them in `tuning`, and the solver's iterations, last relative change and rank.
#' @examples
#' library(survey)
#' data(api)
#' design <- svydesign(~dnum, weights = ~pw, fpc = ~fpc, data = apiclus1)
#' imp <- svyimpute_pmm(avg.ed + target ~ api00 + meals, design, seed = 1)
#' imp
#' summary(imp)
#' @export
summary.svyimputed <- function(object, ...) {
  imp <- checked(object)
  table_of <- function(describe) do.call(rbind, lapply(imp$fills, describe, imp = imp))
  completion <- Find(function(step) step$method == "mc", imp$steps, right = TRUE)
  terms <- lapply(rlang::set_names(imp$fills, pluck(imp$fills, "item")), chosen_formula, imp)
  terms <- Filter(length, terms)
  structure(
    list(
      header = header_lines(imp),
      items = table_of(item_table),
      models = table_of(model_table),
      chain = table_of(chain_table),
      cells = do.call(rbind, Map(imputation_cell_summary, imp$steps, seq_along(imp$steps))),
      calibration = table_of(calibration_table),
      donors = table_of(donor_table),
      tuning = completion$model$tuning,
      completion = if (!is.null(completion)) {
        diagnostics <- completion$diagnostics
        data.frame(
          diagnostics[c("iterations", "gap", "converged")],
          rank = length(diagnostics$singular_values)
        )
      },
      notes = as.character(unlist(lapply(imp$steps, function(step) {
        union(step$notes, step$remark)
      }))),
      terms = if (length(terms) > 0) terms
    ),
    class = "summary.svyimputed"
  )
}

header_lines <- function(imp, most_steps = Inf) {
  steps <- vapply(seq_along(imp$steps), function(index) step_line(imp, index), "")
  inside <- sum(domain_rows(imp))
  c(
    paste0(
      "Imputed survey design: ",
      count_of(row_count(imp), "row"),
      if (length(imp$restrictions) > 0) paste0(", ", big(inside), " in the domain")
    ),
    utils::head(steps, most_steps),
    if (length(steps) > most_steps) {
      paste("... and", count_of(length(steps) - most_steps, "more step"))
    },
    if (is_reweighted(imp)) "The weights were changed after imputing."
  )
}

step_line <- function(imp, index) {
  step <- imp$steps[[index]]
  fills <- imp$fills[step$fills]
  classes <- fill_classes(imp, fills[[1]])
  tuning <- step$model$tuning
  settings <- if (!is.null(tuning)) paste(names(tuning), "=", signif(unlist(tuning), 4))
  paste0(
    "Step ",
    index,
    ": ",
    step$description,
    if (classes$count > 1) paste(",", count_of(classes$count, "class")),
    if (length(step$rows) < row_count(imp)) paste(",", count_of(length(step$rows), "eligible row")),
    "\n  ",
    count_of(sum(lengths(pluck(fills, "rows"))), "value"),
    " imputed in ",
    listing(unlist(pluck(fills, "item")), 4),
    if (!is.null(tuning)) paste0("\n  tuning = list(", toString(settings), ")")
  )
}

#' @rdname summary.svyimputed
#' @export
print.svyimputed <- function(x, ...) {
  imp <- checked(x)
  if (isTRUE(attr(x, "brief"))) {
    writeLines(header_lines(imp)[1])
    return(invisible(x))
  }
  notes <- length(unlist(pluck(imp$steps, "notes")))
  writeLines(c(
    header_lines(imp, most_steps = 6),
    if (notes > 0) paste0("summary() has ", count_of(notes, "note"), ".")
  ))
  invisible(x)
}

#' @export
print.summary.svyimputed <- function(x, ...) {
  writeLines(x$header)
  titles <- c(
    items = "Items",
    models = "Models",
    chain = "Chained models",
    cells = "Cells",
    calibration = "Calibration",
    donors = "Donors",
    completion = "Matrix completion"
  )
  for (name in names(titles)) {
    table <- x[[name]]
    if (is.null(table)) {
      next
    }
    writeLines(c("", titles[[name]]))
    if (name == "models") {
      writeLines(paste0(sum(table$converged), " of ", count_of(nrow(table), "fit"), " converged."))
      table <- table[!table$converged, ]
    }
    if (nrow(table) > 0) {
      print_summary_table(table[names(table) != "chosen"])
    }
  }
  if (!is.null(x$chain$chosen)) {
    writeLines(chosen_lines(x$chain))
  }
  if (length(x$notes) > 0) {
    # A note's later lines are code, which wrapping could break.
    wrapped <- function(lines) c(strwrap(paste("*", lines[1]), exdent = 2), lines[-1])
    writeLines(c("", "Notes", unlist(lapply(strsplit(merged_notes(x$notes), "\n"), wrapped))))
  }
  invisible(x)
}

#' @rdname summary.svyimputed
#' @exportS3Method generics::tidy
tidy.svyimputed <- function(x, ...) {
  x <- checked(x)
  do.call(rbind, lapply(x$fills, item_table, imp = x))
}

#' @rdname summary.svyimputed
#' @exportS3Method generics::glance
glance.svyimputed <- function(x, ...) {
  x <- checked(x)
  data.frame(
    nobs = row_count(x),
    n_steps = length(x$steps),
    n_items = length(unique(pluck(x$fills, "item"))),
    n_imputed = sum(lengths(pluck(x$fills, "rows"))),
    methods = toString(unique(unlist(pluck(x$steps, "method")))),
    n_notes = length(unlist(pluck(x$steps, "notes")))
  )
}
