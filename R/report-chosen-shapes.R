# What a chain's flexible model chose, in words.

# `chosen` is as the core stores it. Each of its columns is a source and a shape, and for a product
# a second pair. The shapes are: unchanged, clipped, at its lowest, at its highest, and from the
# fifth on, the functions of a curve.
chosen_text <- function(chosen, model) {
  if (is.null(chosen)) {
    return("")
  }
  sources <- unlist(pluck(model$predictors, "shaped"))
  labels <- trimws(unlist(pluck(model$predictors, "labels")))
  feature_text <- function(codes) {
    prefix <- c("", "", "lowest ", "highest ", "curve in ")[min(codes[2], 5)]
    paste0(prefix, labels[match(codes[1], sources)])
  }
  column_text <- function(codes) {
    paste(apply(matrix(codes, 2), 2, feature_text), collapse = " by ")
  }
  terms_of <- function(columns) {
    terms <- unique(vapply(columns, column_text, ""))
    # A curve holds its straight line.
    terms[!sprintf("curve in %s", terms) %in% terms]
  }
  with_terms <- function(text, columns) {
    if (length(columns) > 0) paste(text, listing(terms_of(columns), Inf))
  }
  phrases <- c(
    terms_of(chosen$location),
    with_terms("spread varies with", chosen$spread),
    if (chosen$shaped) "noise with its own skew and tails",
    if (chosen$two_parts) {
      toString(c("a model of its lowest value", with_terms("with", chosen$lowest)))
    }
  )
  paste(phrases, collapse = "; ")
}

# A line for each model of summary()'s `chain` table that chose anything.
chosen_lines <- function(chain) {
  chain <- chain[nzchar(chain$chosen), ]
  where <- ifelse(is.na(chain$class), "", paste(" in", chain$class))
  lines <- paste0("* ", chain$item, where, ": ", chain$chosen, recycle0 = TRUE)
  c(if (length(lines) > 0) c("", "What the models chose"), strwrap(lines, exdent = 2))
}
