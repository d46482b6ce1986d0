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
