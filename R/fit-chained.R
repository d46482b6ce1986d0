# A chain's model as the core reads it, and its fit.

most_levels <- 50
most_draws <- 3e8

# The stored model. The core's sources are the columns of `sources`, side by side.
#
# copies   the number of draws
# sources  on the step's rows: each variable's `values`, and the `item` that they follow
# columns  for each model column, the sources that it is the product of
# labels   of the columns
# reads    the data's columns behind each
# items    by name, in the order of a sweep: `values`, `nominal`, and the columns that are
#          `required` and `optional`
chained_model <- function(task, equations, copies) {
  check_chain_limits(task, equations, copies)
  sources <- Map(predictor_sources, equations$variables, names(equations$variables), list(task))
  widths <- lengths(pluck(sources, "labels"))
  positions <- split_by(seq_len(sum(widths)), rep(seq_along(widths), widths), length(widths))
  names(positions) <- names(sources)
  columns <- lapply(equations$terms, function(codes) {
    # Beside the term without it, a factor leaves out its first category.
    dropped <- codes == 1 & vapply(sources[names(codes)], `[[`, NA, "is_factor")
    own <- Map(function(all, drop) all[seq_along(all) > drop], positions[names(codes)], dropped)
    grid <- as.matrix(expand.grid(unname(own)))
    lapply(seq_len(nrow(grid)), function(row) unname(grid[row, ]))
  })
  owners <- rep(names(columns), lengths(columns))
  columns <- unlist(columns, recursive = FALSE, use.names = FALSE)
  labels <- unlist(pluck(sources, "labels"), use.names = FALSE)
  reads <- rep(unname(pluck(equations$variables, "reads")), widths)
  lacking <- vapply(task$values[task$items], function(values) sum(task$weights[is.na(values)]), 0)
  list(
    method = "chained",
    copies = as.integer(copies),
    sources = unname(flat_map(sources, `[[`, "parts")),
    columns = as.list(columns),
    labels = vapply(columns, function(own) paste(labels[own], collapse = ":"), ""),
    reads = lapply(columns, function(own) unique(unlist(reads[own]))),
    items = lapply(rlang::set_names(task$items[order(signif(lacking, 10))]), function(item) {
      list(
        values = equations$variables[[item]]$numbers,
        nominal = equations$variables[[item]]$nominal,
        required = which(owners %in% equations$required[[item]]),
        optional = which(owners %in% equations$optional[[item]])
      )
    })
  )
}

predictor_sources <- function(predictor, label, task) {
  values <- predictor$values
  is_factor <- is_categorical(values)
  if (is_factor) {
    categories <- by_weight(task, values)
    parts <- list(indicators(categories$codes, length(categories$labels)))
    labels <- paste0(label, categories$labels)
  } else {
    parts <- c(list(if (is.matrix(values)) values + 0 else as_numbers(values)), predictor["scores"])
    labels <- c(
      paste0(label, if (NCOL(values) > 1) seq_len(ncol(values))),
      if (!is.null(predictor$scores)) paste0("normal score of ", label)
    )
  }
  parts <- lapply(Filter(Negate(is.null), parts), function(values) {
    list(values = values, item = predictor$item)
  })
  list(parts = parts, labels = labels, is_factor = is_factor)
}

check_chain_limits <- function(task, equations, copies) {
  refuse_size <- function(...) {
    report_notes(task)
    fail("limit", ...)
  }
  widths <- vapply(
    equations$variables,
    function(one) {
      if (is_categorical(one$values)) {
        length(unique(one$values)) - anyNA(one$values)
      } else {
        NCOL(one$values) + !is.null(one$scores)
      }
    },
    0
  )
  term_widths <- vapply(equations$terms, function(codes) prod(widths[names(codes)]), 0)
  for (item in Filter(function(item) anyNA(task$values[[item]]), task$items)) {
    levels <- if (equations$variables[[item]]$nominal) widths[[item]] else 2
    if (levels > most_levels) {
      refuse_size(
        tick(item),
        " has ",
        big(levels),
        " categories, and the limit for an item without an order is ",
        most_levels,
        ". If it is an identifier, leave it out. Otherwise merge its levels, make it an ordered ",
        "factor, or impute it with svyimpute_hotdeck()."
      )
    }
    if (levels > 2) {
      check_column_limit((levels - 1) * sum(term_widths[equations$required[[item]]]), item)
    }
  }
  check_column_limit(sum(term_widths), names(which.max(term_widths)))
  cells <- sum(vapply(task$values, function(values) sum(is.na(values)), 0))
  if (cells * copies > most_draws) {
    refuse_size(
      count_of(cells, "missing value"),
      " would need ",
      big(cells * copies),
      " draws, and the limit is ",
      big(most_draws),
      ". Lower `m`, or impute fewer items."
    )
  }
}

# Returns, for each item by name, its `draws` and its `fits` as new_fill() describes them.
fit_chain <- function(task, model, sweeps) {
  classes <- lapply(class_places(task), class_problem, model = model, weights = task$weights)
  fitted <- Map(
    function(problem, class) {
      if (length(problem$items) > 0) {
        seed <- stream_seed(task$seed, class)
        chain <- call_rust(
          wrap__chained_fit,
          problem,
          sweeps,
          seed,
          work = chain_work(problem),
          task = "Imputing"
        )
        stats::setNames(chain, names(problem$items))
      }
    },
    classes,
    seq_along(classes)
  )
  lapply(rlang::set_names(task$items), function(item) {
    own <- pluck(fitted, item)
    draws <- if (length(own) == 1) own[[1]]$donors else do.call(cbind, pluck(own, "donors"))
    list(draws = draws %||% matrix(0L, model$copies, 0), fits = pluck(own, "model"))
  })
}
