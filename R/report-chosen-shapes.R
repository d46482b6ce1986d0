# What a flexible chain's models chose, in words and as formulas.

# The core stores a chosen column as a source and a shape, and for a product a second pair. The
# second shape is a clipped line, and those from the fifth on are the functions of a curve.
shape_names <- c("line", "line", "lowest", "highest", "curve")

# For each of some chosen `columns`, its one or two features. Each has its `predictor`, its `shape`,
# the `number` of a curve's function, and a factor's `level`.
chosen_features <- function(columns, model) {
  feature <- function(source, shape) {
    predictor <- Find(function(own) source %in% own$sources, model$predictors)
    list(
      predictor = predictor,
      shape = shape_names[min(shape, length(shape_names))],
      number = shape - length(shape_names) + 1,
      level = predictor$levels[match(source, predictor$shaped)]
    )
  }
  lapply(columns, function(codes) Map(feature, codes[c(TRUE, FALSE)], codes[c(FALSE, TRUE)]))
}

# The variables of each column in words, as in "curve in age by sex".
column_words <- function(columns, model) {
  vapply(chosen_features(columns, model), FUN.VALUE = "", function(features) {
    labels <- unlist(pluck(pluck(features, "predictor"), "label"))
    is_straight <- unlist(pluck(features, "shape")) == "line"
    words <- paste0(ifelse(is_straight, "", "curve in "), labels)
    paste(words[order(is_straight, labels)], collapse = " by ")
  })
}

# The distinct `words`, without the straight lines that a curve holds.
distinct_terms <- function(words) {
  parts <- strsplit(unique(words), " by ", fixed = TRUE)
  is_held <- function(own) {
    either_way <- vapply(list(own, rev(own)), paste, "", collapse = " by ")
    any(paste("curve in", either_way) %in% words)
  }
  unique(words)[!vapply(parts, is_held, NA)]
}

spread_words <- function(chosen, model) {
  features <- pluck(chosen_features(chosen$spread, model), 1)
  labels <- unlist(pluck(pluck(features, "predictor"), "label"))
  has_direction <- function(own) own$shape == "line" && is_number_source(own$predictor, model)
  is_monotone <- vapply(features, has_direction, NA) & !labels %in% labels[duplicated(labels)]
  verbs <- ifelse(is_monotone, ifelse(chosen$spread_slopes > 0, "grows", "shrinks"), "varies")
  vapply(unique(verbs), FUN.VALUE = "", function(verb) {
    paste("spread", verb, "with", listing(unique(labels[verbs == verb]), Inf))
  })
}

source_values <- function(model, source) {
  ends <- cumsum(vapply(model$sources, function(own) NCOL(own$values), 0L))
  part <- match(TRUE, ends >= source)
  as.matrix(model$sources[[part]]$values)[, source - c(0, ends)[part]]
}

is_number_source <- function(predictor, model) {
  is.null(predictor$levels) && !all(source_values(model, predictor$sources[1]) %in% c(0, 1, NA))
}

# All that the `fit` of an `item` chose, as phrases between semicolons. Its terms come last, in the
# order in which they entered.
chosen_text <- function(fit, item, model) {
  chosen <- fit[["chosen"]]
  joined <- Find(function(own) item %in% own$items, model$groups)
  baseline <- listing(names(joined$variables)[fit[["baseline"]]], Inf)
  phrases <- c(
    if (identical(fit$form, "relative")) paste("a ratio to", baseline),
    if (identical(fit$form, "difference")) paste("a difference from", baseline),
    if (isTRUE(chosen$two_parts)) "a second model for its lowest value",
    if (isTRUE(chosen$shaped)) "noise with its own skew and tails",
    if (length(chosen$spread) > 0) spread_words(chosen, model),
    distinct_terms(column_words(c(chosen$location, chosen$lowest), model))
  )
  paste(phrases, collapse = "; ")
}

most_printed_choices <- 8

# A paragraph for each model of summary()'s `chain` table that chose anything.
chosen_lines <- function(chain) {
  chain <- chain[nzchar(chain$chosen), ]
  shortened <- vapply(strsplit(chain$chosen, "; ", fixed = TRUE), FUN.VALUE = "", function(all) {
    more <- length(all) - most_printed_choices
    kept <- utils::head(all, most_printed_choices)
    paste(c(kept, if (more > 0) paste("and", more, "more")), collapse = "; ")
  })
  where <- ifelse(is.na(chain$class), "", paste(" in", chain$class))
  lines <- paste0("* ", chain$item, where, ": ", shortened, recycle0 = TRUE)
  c(if (length(lines) > 0) c("", "What the models chose"), strwrap(lines, exdent = 2))
}

# A formula for `models` that adds the curves and products which a fill chose in any class, or NULL
# if there are none. The design's weights and strata are no variables, and are left out.
chosen_formula <- function(fill, imp) {
  model <- step_of(imp, fill)$model
  chosen <- pluck(if (has_draws(fill)) fill$fits, "chosen")
  columns <- chosen_features(flat_map(chosen, function(own) c(own$location, own$lowest)), model)
  has_variables <- function(own) all(lengths(pluck(pluck(own, "predictor"), "reads")) > 0)
  columns <- Filter(has_variables, columns)
  if (length(columns) == 0) {
    return(NULL)
  }
  features <- unlist(columns, recursive = FALSE)
  labels <- unlist(pluck(pluck(features, "predictor"), "label"))
  widths <- tapply(unlist(pluck(features, "number")), labels, max)
  code <- function(own) feature_code(own, widths[[own$predictor$label]], model, imp)
  terms <- unique(lapply(columns, function(own) joined_code(":", lapply(own, code))))
  # The `.` holds each variable's straight line already.
  terms <- Filter(Negate(is.symbol), terms)
  stats::as.formula(call("~", as.symbol(fill$item), Reduce(plus, terms, quote(.))), globalenv())
}

# A feature as a formula's term. A curve of that `width` becomes a natural spline much like it.
feature_code <- function(feature, width, model, imp) {
  label <- feature$predictor$label
  is_column <- identical(label, feature$predictor$reads)
  code <- if (is_column) as.symbol(label) else str2lang(label)
  if (!is.null(feature$level)) {
    return(call("I", call("==", code, feature$level)))
  }
  if (!is_number_source(feature$predictor, model)) {
    return(code)
  }
  if (is_column && !is.numeric(design_data(imp$design)[[label]])) {
    code <- call("as.numeric", code)
  }
  values <- sort(source_values(model, feature$predictor$sources[1]))
  inner <- values[values > values[1] & values < values[length(values)]]
  switch(
    feature$shape,
    line = code,
    lowest = call("I", call("<", code, mean(c(values[1], inner[1])))),
    highest = call("I", call(">", code, mean(c(rev(values)[1], rev(inner)[1])))),
    curve = {
      knots <- unique(inner[ceiling(seq_len(width) / (width + 1) * length(inner))])
      knots <- round(knots, 2 - floor(log10(min(diff(c(values[1], knots, rev(values)[1]))))))
      as.call(list(quote(splines::ns), code, knots = as.call(c(quote(c), knots))))
    }
  )
}
