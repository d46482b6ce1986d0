# The release: joint draws as the rows of a plain replicate design.

# Returns the `design`, and the `notes` that were warned of. Its users will take the variances, so
# the chain is judged by the means of its items, and no model can be checked against a statistic.
released <- function(imp, request) {
  check_releasable(imp, request)
  route <- new_route(
    find_violations = refuse_unpropagated,
    correct = file_corrections,
    take_variance = released_design,
    weigh_violations = warn_of_release,
    measure_shares = released_shares,
    check_models = function(analysis) list(bias = numeric(), noise = numeric()),
    costly = TRUE
  )
  recipes <- Filter(function(recipe) length(recipe$fills) > 0, imp$recipes)
  # No analysis is known, so no predictor that the chain screened out can be restored for it.
  term <- replace(opaque_term(imp, recipes, "the release"), "products", list(function() list()))
  statistic <- list(terms = list(term), subject = "the variance of some released means")
  analysis <- follow_route(route, imp, statistic, request)
  list(design = analysis$design, notes = analysis$warnings)
}

check_releasable <- function(imp, request) {
  single <- Filter(function(fill) length(fill$rows) > 0 && !has_draws(fill), imputed_fills(imp))
  if (length(single) > 0) {
    fail(
      "unsupported",
      listing(unique(vapply(single, method_text, "", imp = imp)), sep = "; "),
      ", and replicate weights alone cannot carry that. For any statistic, use svyapply(). To ",
      "release a file, impute with svyimpute_chained() or svyimpute_fractional(). ",
      chained_advice(imp)
    )
  }
  if (request$variance == "naive") {
    fail("argument", "A release is never naive. For one completed file, use completed_design(imp).")
  }
}

released_design <- function(analysis) {
  imp <- analysis$imp
  data <- released_data(imp, analysis$replicate_file)
  degf <- domain_degf(imp, analysis$statistic$terms[[1]]$inside)
  list(design = replicate_file_design(imp, analysis$replicate_file, data, degf), errors = numeric())
}

released_shares <- function(analysis) {
  imp <- analysis$imp
  steps <- steps_of(imp, unlist(pluck(analysis$fills, "id")))
  do.call(Map, c(c, lapply(steps, item_shares, imp = imp)))
}

released_data <- function(imp, replicate_file) {
  data <- design_data(imp$design)
  taken <- intersect(c(".unit", ".fraction"), names(data))
  if (length(taken) > 0) {
    fail(
      "argument",
      "The release needs the name ",
      listing(tick(taken), sep = " and "),
      paste0(". Rename such a column, as in update(imp, old", taken[1], " = ", taken[1], ", "),
      taken[1],
      " = NULL)."
    )
  }
  data <- take_frame(data, replicate_file$rows)
  for (name in names(replicate_file$values)) {
    drawn <- which(replicate_file$rows %in% varying_rows(imp$fills[imp$recipes[[name]]$fills]))
    data[[name]] <- write_cells(data[[name]], drawn, take(replicate_file$values[[name]], drawn))
  }
  data <- flagged_data(imp, data, replicate_file$rows)
  added <- list(.unit = replicate_file$rows, .fraction = replicate_file$fraction)
  as_frame(c(data, added), length(replicate_file$rows))
}

refuse_unpropagated <- function(analysis) {
  imp <- analysis$imp
  for (fill in imp$fills[analysis$statistic$terms[[1]]$fills]) {
    for (earlier in imp$fills[step_of(imp, fill)$uncarried]) {
      violation <- unpropagated_violation(imp, fill, earlier)
      fail("refused", violation$cause, ". ", violation$mend)
    }
  }
}

# A released design cannot refuse an analysis, so its users are warned now of what it would get
# wrong.
warn_of_release <- function(analysis, violations) {
  imp <- analysis$imp
  term <- analysis$statistic$terms[[1]]
  fills <- imp$fills[term$fills]
  remarks <- unique(unlist(pluck(steps_of(imp, term$fills), "remark")))
  if (length(remarks) > 0) {
    caution("remark", paste(remarks, collapse = " "))
  }
  warn <- function(class, doubted, ...) {
    items <- unique(unlist(pluck(Filter(doubted, fills), "item")))
    if (length(items) > 0) caution(class, "In the release, ", ..., ": ", listing(tick(items)), ".")
  }
  warn(
    "thin",
    function(fill) any(term$inside[c(fill$thin, unlist(pluck(fill$lone, "rows")))]),
    "standard errors are too small for a class or a covariate's level with one respondent to"
  )
  warn(
    "steadied",
    function(fill) any(unlist(pluck(fill$fits, "screened"))),
    "an association that the screen left out is weakened, and its standard error is too small, ",
    "where svyapply() allows for it. That concerns"
  )
  warn(
    "apart",
    function(fill) any(vapply(fills, is_unrelated, NA, fill, imp)),
    "some pairs of items were imputed in separate steps, or hardly ever reported together, and ",
    "must not be related. That concerns"
  )
  NULL
}

is_unrelated <- function(other, fill, imp) {
  rows <- step_of(imp, fill)$rows
  if (other$step != fill$step) {
    return(other$item != fill$item && any(other$rows %in% rows))
  }
  lacking <- length(fill$at) + length(other$at)
  other$id != fill$id &&
    length(rows) - lacking < fewest_pairs &&
    length(rows) - length(union(fill$at, other$at)) < fewest_pairs
}

# survey's `type` is taken too, with its meaning of "BRR".
release_request <- function(imp, variance, type, dots) {
  types <- c(
    auto = "auto",
    JK1 = "jackknife",
    JKn = "jackknife",
    BRR = "BRR",
    Fay = "BRR",
    bootstrap = "bootstrap",
    subbootstrap = "bootstrap",
    mrbbootstrap = "bootstrap"
  )
  type <- check_choice(type, "type", names(types))
  if (type != "auto" && !identical(variance, "auto")) {
    fail("argument", "Give `type` or `variance`, and not both.")
  }
  if (type == "BRR" && !has_replicates(imp$design)) {
    dots$fay.rho <- dots[["fay.rho"]] %||% 0
  }
  # Moved fractions leave nothing to compress.
  variance_request(imp, if (type == "auto") variance else types[[type]], dots, allowed = "compress")
}

inform_of_counts <- function(design, code) {
  data <- design_data(design)
  if (any(data$.fraction < 1)) {
    text <- paste0(
      "The release has ",
      count_of(nrow(data), "row"),
      " for ",
      count_of(length(unique(data$.unit)), "unit"),
      ", so a count of rows is wrong. For an unweighted count, add up ",
      code,
      ".\n"
    )
    message(structure(list(message = text), class = c("svyimpute_message", "message", "condition")))
  }
}
