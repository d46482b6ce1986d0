# The pictures of patterns and distributions.

plot_pattern <- function(imp, fills) {
  size <- row_count(imp)
  items <- unlist(pluck(fills, "item"))
  # Sorted by the commonest gaps first, and then averaged into bands that a screen can show.
  keys <- lapply(utils::head(fills, 40), function(fill) !seq_len(size) %in% fill$rows)
  bands <- min(size, 400)
  band <- ceiling(order(do.call(order, keys)) * bands / size)
  cells <- do.call(
    rbind,
    lapply(unique(items), function(item) {
      rows <- unlist(pluck(fills[items == item], "rows"))
      data.frame(
        item = item,
        position = (seq_len(bands) - 0.5) * size / bands,
        share = tabulate(band[rows], bands) / tabulate(band, bands)
      )
    })
  )
  shown <- unique(items)
  cells$item <- factor(cells$item, rev(shown))
  labelled <- shown[seq(1, length(shown), by = ceiling(length(shown) / 40))]
  canvas(cells, x = "position", y = "item", fill = "share") +
    ggplot2::geom_raster() +
    ggplot2::scale_fill_gradient(
      low = "grey94",
      high = status_colours[["imputed"]],
      limits = 0:1,
      breaks = 0:1,
      labels = c("none", "all")
    ) +
    ggplot2::scale_x_continuous(expand = c(0, 0)) +
    ggplot2::scale_y_discrete(breaks = labelled) +
    ggplot2::labs(
      title = "Imputed cells",
      x = "Rows, sorted by pattern",
      y = NULL,
      fill = "Imputed",
      subtitle = if (length(labelled) < length(shown)) {
        paste(length(shown), "items, of which", length(labelled), "are labelled")
      }
    )
}

# Weighted shares in a few bins, so that numbers and categories can share a picture.
distribution_bins <- function(fill, imp) {
  cells <- weighted_cells(imp, fill)
  values <- cells$values
  imputed <- cells$imputed
  numbers <- as_numbers(values)
  scale <- sort(unique(numbers[!imputed]))
  if (is_categorical(values)) {
    bin <- numbers + 1
    labels <- strtrim(as.character(values[category_codes(values)$first]), 12)
  } else {
    # The ends take in the tails, which would otherwise squeeze the rest into one bin.
    if (length(scale) > 12) {
      scale <- pretty(stats::quantile(numbers, c(0.01, 0.99)), 12)
    }
    bin <- findInterval(numbers, (scale[-1] + utils::head(scale, -1)) / 2) + 1
    labels <- if (is.numeric(values)) {
      format(scale, digits = 3, trim = TRUE)
    } else {
      format(`attributes<-`(scale, attributes(values[1])))
    }
  }
  proportions <- function(rows) {
    sum_by(cells$weights[rows], bin[rows], length(labels))[, 1] / sum(cells$weights[rows])
  }
  data.frame(
    item = paste0(fill$item, " (", big(length(fill$at)), " imputed)"),
    bin = paste(fill$id, seq_along(labels)),
    label = labels,
    status = factor(rep(names(status_colours), each = length(labels)), names(status_colours)),
    share = c(proportions(!imputed), proportions(imputed))
  )
}

plot_distributions <- function(imp, fills, available) {
  bins <- do.call(rbind, lapply(fills, distribution_bins, imp = imp))
  bins[c("item", "bin")] <- lapply(bins[c("item", "bin")], function(text) {
    factor(text, unique(text))
  })
  canvas(bins, x = "bin", y = "share", fill = "status") +
    ggplot2::geom_col(position = "dodge") +
    ggplot2::facet_wrap("item", scales = "free") +
    ggplot2::scale_x_discrete(
      breaks = function(all) all[seq(1, length(all), by = ceiling(length(all) / 5))],
      labels = function(shown) bins$label[match(shown, bins$bin)],
      guide = ggplot2::guide_axis(check.overlap = TRUE)
    ) +
    ggplot2::scale_fill_manual(values = status_colours) +
    ggplot2::labs(
      title = "Observed and imputed values",
      x = NULL,
      y = "Weighted share",
      fill = NULL,
      subtitle = shown_text(fills, available)
    )
}
