# What the plots share.

status_colours <- c(observed = "grey55", imputed = "#D55E00")

# Columns are named by text, which needs no non-standard evaluation.
canvas <- function(data, ...) {
  ggplot2::ggplot(data, do.call(ggplot2::aes, lapply(list(...), as.name))) +
    ggplot2::theme_minimal()
}

shown_text <- function(fills, available) {
  if (length(fills) < available) {
    paste("The", length(fills), "most imputed of", available, "items; choose others with `items`")
  }
}

# Labels often differ only at their ends, so one that is too long loses its middle.
shortened <- function(labels, most) {
  long <- nchar(labels) > most
  labels[long] <- paste0(
    substr(labels[long], 1, most / 2 - 2),
    "...",
    substring(labels[long], nchar(labels[long]) - most / 2 + 2)
  )
  labels
}

# The fills' items, shortened unless two would then read the same, and named in full.
item_labels <- function(fills, most) {
  items <- unique(unlist(pluck(fills, "item")))
  labels <- shortened(items, most)
  rlang::set_names(ifelse(labels %in% labels[duplicated(labels)], items, labels), items)
}
