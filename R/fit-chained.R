# A chain's model as the core reads it, and its fit.

most_draws <- 3e8

# The stored model. The core's sources are the columns of `sources`, side by side, and then
# those that are `pooled` over a household.
#
# copies   the number of draws
# sources  on the step's rows: each variable's `values`, the `item` that they follow, and whether
#          each `is_item` itself
# columns  for each model column, the sources that it is the product of
# labels   of the columns
# reads    the data's columns behind each
# items    by name, in the order of a sweep; the core's Item describes their fields
# groups   the sets of joined items; see join_items()
# hosts    with households, the place of each row's reference person
# predictors  for flexible models; see with_choices()
chained_model <- function(task, equations, copies, flexible) {
  check_chain_limits(task, equations, copies)
  idle <- lapply(rlang::set_names(task$items), idle_places, task = task)
  check_usable_respondents(task, idle)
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
  model <- list(
    method = "chained",
    copies = as.integer(copies),
    sources = unname(flat_map(sources, `[[`, "parts")),
    columns = as.list(columns),
    labels = vapply(columns, function(own) paste(labels[own], collapse = ":"), ""),
    reads = lapply(columns, function(own) unique(unlist(reads[own]))),
    items = lapply(rlang::set_names(sweep_order(task)), function(item) {
      c(
        chain_item(task, item, equations$variables[[item]], idle[[item]]),
        list(
          measures = measuring_sources(positions[[item]], equations$variables[[item]]),
          required = which(owners %in% equations$required[[item]]),
          optional = which(owners %in% equations$optional[[item]])
        )
      )
    }),
    groups = lapply(task$joined_sets, function(joined) {
      if (is.null(joined$common)) joined else with_floors(joined)
    })
  )
  if (flexible) with_choices(model, task, equations, positions) else model
}

# Of a predictor's `sources`, a number's last is its normal score, unless its value serves as well.
measuring_sources <- function(sources, predictor) {
  if (is_categorical(predictor$values)) sources else utils::tail(sources, 1)
}

# From the most complete item to the least, but joined items in their own order.
sweep_order <- function(task) {
  lacking <- vapply(task$items, function(item) sum(task$weights[recipient_places(task, item)]), 0)
  items <- task$items[order(signif(lacking, 10))]
  for (joined in task$joined_sets) {
    items[items %in% joined$items] <- joined$items
  }
  items
}

joined_with <- function(task, item) Find(function(joined) item %in% joined$items, task$joined_sets)

chain_item <- function(task, item, predictor, idle) {
  list(
    values = joined_with(task, item)$variables[[item]]$values %||% predictor$numbers,
    nominal = predictor$nominal,
    idle = idle,
    shared = item %in% task$shared,
    brackets = task$brackets[[item]],
    baselines = numbered_baselines(task$baselines[[item]], joined_with(task, item))
  )
}

# The places that are neither in an item's model nor its recipients.
idle_places <- function(task, item) {
  # Rows whose cells could be deduced only because of their values are a biased sample. They are
  # left out, unless the others' brackets enter the fit too.
  joined <- if (is.null(task$brackets[[item]])) joined_with(task, item)
  barred <- c(task$non_donors, joined$selected_for[[item]] %||% joined[["selected"]])
  idle <- c(
    task$skipped[[item]],
    barred[!is.na(task$values[[item]][barred])],
    if (item %in% task$shared) which(task$reference_person != seq_along(task$reference_person))
  )
  sort(unique(as.integer(idle)))
}

# Stops if a class has recipients of an item, and all its respondents are `idle`.
check_usable_respondents <- function(task, idle) {
  empty <- lapply(rlang::set_names(task$items[lengths(idle) > 0]), function(item) {
    donors <- setdiff(which(!is.na(task$values[[item]])), idle[[item]])
    setdiff(task$class[recipient_places(task, item)], task$class[donors])
  })
  empty <- Filter(length, empty)
  if (length(empty) > 0) {
    classes <- vapply(empty, class_text, "", labels = task$class_labels)
    items <- vapply(split(tick(names(empty)), classes), listing, "", 20, " or ")
    fail_unasked(
      task,
      "no_respondent",
      paste(
        "Every row",
        listing(paste("of", names(items), "that has", items), sep = ", and "),
        "breaks a rule, or has it only by deduction."
      ),
      "Check the rules and `rule_tolerance`."
    )
  }
}

check_chain_limits <- function(task, equations, copies) {
  width_of <- function(one) {
    if (is_categorical(one$values)) {
      length(unique(one$values)) - anyNA(one$values)
    } else {
      NCOL(one$values) + !is.null(one$scores)
    }
  }
  widths <- vapply(equations$variables, width_of, 0)
  term_widths <- vapply(equations$terms, function(codes) prod(widths[names(codes)]), 0)
  is_unordered <- function(item) anyNA(task$values[[item]]) && equations$variables[[item]]$nominal
  levels <- widths[Filter(is_unordered, task$items)]
  check_all(names(which(levels > 2)), function(item) {
    check_column_limit((levels[[item]] - 1) * sum(term_widths[equations$required[[item]]]), item)
  })
  check_column_limit(sum(term_widths), names(which.max(term_widths)))
  cells <- sum(as.double(lengths(lapply(task$items, recipient_places, task = task))))
  if (cells * copies > most_draws) {
    report_notes(task)
    fail(
      "limit",
      count_of(cells, "missing value"),
      " would need ",
      big(cells * copies),
      " draws, and the limit is ",
      big(most_draws),
      ". Lower `m`, or impute fewer items."
    )
  }
}

# Returns, for each item by name, its `draws`, `drawn` and `fits` as `fill_fields` describes them.
fit_chain <- function(task, model, sweeps) {
  places <- class_places(task)
  class_job <- function(places, class) {
    problem <- class_problem(places, model, task$weights)
    list(problem = problem, places = places, seed = stream_seed(task$seed, class))
  }
  chains <- on_workers(Map(class_job, places, seq_along(places)), fit_class, sweeps = sweeps)
  fitted <- lapply(rlang::set_names(task$items), function(item) {
    own <- pluck(pluck(chains, "items"), item)
    reference_person <- if (item %in% task$shared) {
      task$reference_person[recipient_places(task, item)]
    }
    of_all_classes <- function(name) {
      table <- if (length(own) == 1) own[[1]][[name]] else do.call(cbind, pluck(own, name))
      if (length(reference_person) > 0) {
        table[, match(reference_person, unique(reference_person)), drop = FALSE]
      } else {
        table
      }
    }
    list(
      draws = of_all_classes("picks") %||% matrix(0L, model$copies, 0),
      drawn = of_all_classes("drawn"),
      fits = lapply(own, item_fit)
    )
  })
  if (isTRUE(task$has_rules)) {
    lowest <- lapply(Filter(length, pluck(fitted, "drawn")), min, 0, na.rm = TRUE)
    note_outcome(task, unlist(pluck(chains, "failures")), lowest)
  }
  fitted
}

fit_class <- function(job, sweeps) {
  problem <- job$problem
  if (length(problem$items) == 0) {
    return(NULL)
  }
  chain <- call_rust(
    wrap__chained_fit,
    problem,
    sweeps,
    job$seed,
    work = chain_work(problem),
    task = "Imputing",
    explain = function(failure) explain_rules(failure, problem$groups)
  )
  list(
    items = stats::setNames(chain$items, names(problem$items)),
    failures = job$places[chain$failures]
  )
}

# An item's fit: the model of its equation with the most recipients, with the `others` beside it. An
# item that always follows from other items has an empty one.
item_fit <- function(report) {
  if (is.null(report)) {
    return(NULL)
  }
  none <- list(tops = numeric(), columns = integer(), ridge = 0, screened = FALSE, crowded = FALSE)
  c(
    c(report$models, list(none))[[1]],
    report[c("trace", "drift", "coarse", "previous")],
    list(others = report$models[-1])
  )
}
