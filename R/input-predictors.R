# The variables of a chain's equations.

# A predictor has `values` on the task's rows, the columns that it `reads`, and the `item` whose
# draws it follows, if any.
read_predictors <- function(task, expressions, env, argument) {
  columns <- names(design_data(task$imp$design))
  check_reported(task, intersect(names(Filter(is.symbol, expressions)), columns))
  read_one <- function(label) {
    expression <- expressions[[label]]
    reads <- intersect(all.vars(expression), columns)
    lacks <- lapply(reads, function(name) has_missing(task_values(task, name)))
    incomplete <- vapply(lacks, any, NA)
    # Some functions, such as poly(), fail on missing values. They get the reported ones below.
    on_all_rows <- function() task_recipe(expression, task, env, argument)
    recipe <- if (any(incomplete)) unless_it_fails(on_all_rows()) else on_all_rows()
    if (!any(incomplete) || !is.null(recipe) && !anyNA(on_rows(task, recipe$values))) {
      return(complete_predictor(task, recipe, expression, label, argument, reads))
    }
    check_one_column(label, reads, argument)
    if (!reads %in% task$items) {
      check_reported(task, reads)
      task$values[[reads]] <- read_item(reads, task, all_types)
      task$items <- c(task$items, reads)
    }
    known <- sort(task$rows[!lacks[[1]]])
    recipe <- expression_recipe(task$imp, expression, env, known, tick(argument))
    values <- on_rows(task, recipe$values)
    if (!is.symbol(expression)) {
      check_defined(task, values, !lacks[[1]], label, argument)
      check_column(task, values, label, if (is_categorical(values)) "class" else "covariate")
    }
    list(values = values, reads = reads, item = reads)
  }
  check_all(rlang::set_names(as.character(names(expressions))), read_one)
}

all_types <- c("number", "date", "binary", "category")

complete_predictor <- function(task, recipe, expression, label, argument, reads) {
  values <- on_rows(task, recipe$values)
  role <- if (is.symbol(expression)) "covariate" else "derived"
  check_variable(task, values, label, argument, role)
  add_source(task, recipe, "fixed", predictor = TRUE)
  list(values = values, reads = reads)
}

check_defined <- function(task, values, reported, label, argument) {
  undefined <- has_missing(values) & reported
  if (any(undefined)) {
    fail(
      "incomplete",
      tick(label),
      " in ",
      tick(argument),
      " does not exist for the reported values of ",
      rows_text(task$rows[undefined]),
      ". Change the expression."
    )
  }
}

check_one_column <- function(label, reads, argument) {
  if (length(reads) > 1) {
    fail(
      "argument",
      tick(label),
      " in ",
      tick(argument),
      " has missing values, and reads several columns, so it cannot follow their draws. Write a ",
      "product as ",
      label_of(call(":", as.symbol(reads[1]), as.symbol(reads[2])), backtick = TRUE),
      ", or add the variable to the design, and it is imputed as an item of its own."
    )
  }
}

# Whether an item's values have no order. Numbers that all have labels are taken for such codes.
is_nominal <- function(task, item) {
  values <- task$values[[item]]
  if (is_categorical(values)) {
    return(!is.ordered(values))
  }
  labels <- attr(item_column(task, item), "labels", exact = TRUE)
  !is.null(labels) && all(values %in% c(labels, NA))
}

# An item as a predictor of the others. It also has its `numbers`, as the core reads them.
item_predictor <- function(task, item) {
  values <- task$values[[item]]
  add_complete_item(task, item)
  predictor <- list(reads = item, item = item, nominal = is_nominal(task, item))
  if (predictor$nominal) {
    values <- if (is.numeric(values)) factor(values) else values
    return(c(predictor, list(values = values, numbers = as.double(by_weight(task, values)$codes))))
  }
  numbers <- as_numbers(values)
  scores <- normal_scores(numbers, task$weights)
  c(predictor, list(values = numbers, numbers = numbers, scores = scores))
}

# Codes that start from the category with the most weight, so that the order of the levels changes
# nothing.
by_weight <- function(task, values) {
  categories <- category_codes(values)
  known <- !is.na(categories$codes)
  masses <- sum_by(task$weights[known], categories$codes[known], length(categories$first))[, 1]
  ranks <- order(-signif(masses, 10), categories$first)
  list(
    codes = match(categories$codes, ranks),
    labels = as.character(values[categories$first[ranks]])
  )
}

# Below this correlation with its normal scores, an item predicts through those too.
skewed_below <- 0.985

# Weighted normal scores, or NULL if they are nearly linear in the numbers.
normal_scores <- function(numbers, weights) {
  sorted <- order(numbers, na.last = NA)
  ends <- which(c(diff(numbers[sorted]) != 0, TRUE))
  if (length(ends) < 3) {
    return(NULL)
  }
  through <- cumsum(weights[sorted])[ends]
  masses <- diff(c(0, through)) / through[length(ends)]
  middles <- pmin(pmax(cumsum(masses) - masses / 2, 1e-10), 1 - 1e-10)
  distinct <- cbind(numbers[sorted[ends]], stats::qnorm(middles))
  distinct[, 1] <- (distinct[, 1] - distinct[1, 1]) / diff(range(distinct[, 1]))
  if (!isTRUE(stats::cov.wt(distinct, masses, cor = TRUE)$cor[1, 2] >= skewed_below)) {
    replace(numbers, sorted, rep(distinct[, 2], diff(c(0, ends))))
  }
}

# A predictor's columns, as `parts` for the model's sources, with their `labels`.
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
  parts <- Filter(Negate(is.null), parts)
  is_item <- identical(label, predictor$item) && !is_categorical(task$values[[label]]) && !is_factor
  as_source <- function(values, is_first) {
    list(values = values, item = predictor$item, is_item = is_item && is_first)
  }
  parts <- Map(as_source, parts, seq_along(parts) == 1)
  list(parts = parts, labels = labels, is_factor = is_factor)
}

# The logarithm of a long-tailed amount; or numbers whose wild values, if they have any, are pulled
# in; or NULL. Otherwise a few rows would decide a slope, and others get extreme predictions.
tamed <- function(numbers) {
  if (length(unique(numbers)) <= bin_limits()$few_values + 1) {
    return(NULL)
  }
  if (is_long_tailed(numbers)) {
    return(asinh(numbers / stats::quantile(numbers[which(numbers > 0)], 0.05, names = FALSE)))
  }
  ends <- stats::quantile(numbers, c(0.01, 0.99), na.rm = TRUE, names = FALSE, type = 1)
  reach <- diff(ends) / 2
  inside <- pmin(pmax(numbers, ends[1]), ends[2])
  beyond <- (numbers - inside) / reach
  if (reach > 0 && max(abs(beyond), na.rm = TRUE) > 2) inside + reach * tanh(beyond)
}

# Whether the largest 1% of an amount's positive values, apart from any wild one, hold over a tenth
# of their total.
is_long_tailed <- function(amounts) {
  sorted <- sort(amounts[which(amounts > 0)], decreasing = TRUE)[-1]
  !is_signed(amounts) && sum(sorted[seq_len(length(sorted) %/% 100)]) > 0.1 * sum(sorted)
}
