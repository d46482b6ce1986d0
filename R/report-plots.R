# The pictures of patterns and distributions.

plot_pattern <- function(imp, fills) {
  incomplete <- sort(unique(unlist(pluck(fills, "rows"))))
  size <- length(incomplete)
  items <- unlist(pluck(fills, "item"))
  # Sorted by the commonest gaps first, and then averaged into bands that a screen can show.
  keys <- lapply(utils::head(fills, 40), function(fill) !incomplete %in% fill$rows)
  bands <- min(size, 400)
  band <- ceiling(order(do.call(order, keys)) * bands / size)
  cells <- lapply(unique(items), function(item) {
    own <- match(unlist(pluck(fills[items == item], "rows")), incomplete)
    data.frame(
      item = item,
      position = (seq_len(bands) - 0.5) * size / bands,
      share = tabulate(band[own], bands) / tabulate(band, bands)
    )
  })
  cells <- do.call(rbind, cells)
  shown <- unique(items)
  cells$item <- factor(cells$item, rev(shown))
  labelled <- shown[seq(1, length(shown), by = ceiling(length(shown) / 20))]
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
    ggplot2::scale_y_discrete(breaks = labelled, labels = item_labels(fills, 40)[labelled]) +
    ggplot2::labs(
      title = "Imputed cells",
      x = "Incomplete rows, sorted by pattern",
      y = NULL,
      fill = "Imputed",
      subtitle = paste0(
        big(size),
        " of ",
        count_of(row_count(imp), "row"),
        if (length(labelled) < length(shown)) {
          paste0("; ", length(shown), " items, of which ", length(labelled), " are labelled")
        }
      )
    )
}

# A value that holds more of the weight than this is a heap. It gets no bar, since it would flatten
# the others.
most_in_heap <- 0.25

# Each cell's `bin`, or NA if it is in the `heap`; and the bins' `labels`.
number_bins <- function(cells) {
  numbers <- as_numbers(cells$values)
  label <- function(scale) {
    if (is.numeric(cells$values)) {
      format(scale, digits = 3, trim = TRUE, big.mark = ",", scientific = 4)
    } else {
      format(`attributes<-`(scale, attributes(cells$values[1])))
    }
  }
  scale <- sort(unique(numbers[!cells$imputed]))
  heap <- NULL
  if (length(scale) > 12) {
    masses <- rowsum(cells$weights[!cells$imputed], match(numbers[!cells$imputed], scale))
    heap <- if (max(masses) > most_in_heap * sum(masses)) scale[which.max(masses)]
    numbers[numbers %in% heap] <- NA
    # The ends take in the tails, which would otherwise squeeze the rest into one bin.
    scale <- pretty(stats::quantile(numbers, c(0.02, 0.98), na.rm = TRUE), 12)
  }
  list(
    bin = findInterval(numbers, (scale[-1] + utils::head(scale, -1)) / 2) + 1,
    labels = label(scale),
    heap = if (!is.null(heap)) label(heap)
  )
}

# A few bars have room for several lines each.
level_labels <- function(labels) {
  if (length(labels) > 7) {
    return(shortened(labels, 30))
  }
  lines <- strwrap(shortened(labels, if (length(labels) > 4) 50 else 70), 28, simplify = FALSE)
  vapply(lines, paste, "", collapse = "\n")
}

# Weighted shares in a few bins, so that numbers and categories can share a picture.
distribution_bins <- function(fill, imp, labels) {
  cells <- weighted_cells(imp, fill)
  is_category <- is_categorical(cells$values)
  bins <- if (is_category) {
    coded <- category_codes(cells$values)
    list(bin = coded$codes, labels = level_labels(as.character(cells$values[coded$first])))
  } else {
    number_bins(cells)
  }
  count <- length(bins$labels)
  shares_among <- function(imputed) {
    rows <- cells$imputed == imputed
    own <- replace(bins$bin, is.na(bins$bin), count + 1)[rows]
    sum_by(cells$weights[rows], own, count + 1)[, 1] / sum(cells$weights[rows])
  }
  shares <- cbind(shares_among(FALSE), shares_among(TRUE))
  heaped <- paste0(round(100 * shares[count + 1, ]), "%")
  data.frame(
    item = paste0(
      labels[[fill$item]],
      if (nchar(fill$item) > 10) "\n(" else " (",
      big(length(fill$at)),
      " imputed)",
      if (!is.null(bins$heap)) {
        paste0("\nNo bar for ", bins$heap, ":\n", heaped[1], " and ", heaped[2])
      }
    ),
    bin = paste(fill$id, seq_len(count)),
    label = bins$labels,
    is_marked = (seq_len(count) - 1) %% ceiling(count / if (is_category) 30 else 5) == 0,
    is_category = is_category,
    status = factor(rep(names(status_colours), each = count), names(status_colours)),
    share = as.vector(shares[seq_len(count), ])
  )
}

plot_distributions <- function(imp, fills, available) {
  bins <- do.call(rbind, lapply(fills, distribution_bins, imp, item_labels(fills, 28)))
  bins[c("item", "bin")] <- lapply(bins[c("item", "bin")], function(text) {
    factor(text, unique(text))
  })
  # Long labels need a line each.
  widths <- rowsum(nchar(bins$label) * bins$is_category, bins$item) / 2
  is_turned <- max(widths) > 24
  axis <- if (is_turned) ggplot2::scale_y_discrete else ggplot2::scale_x_discrete
  shares <- if (is_turned) ggplot2::scale_x_continuous else ggplot2::scale_y_continuous
  titles <- list(NULL, "Weighted share")
  sides <- c("bin", "share")
  names(sides) <- names(titles) <- if (is_turned) c("y", "x") else c("x", "y")
  rlang::exec(canvas, bins, !!!sides, fill = "status") +
    ggplot2::geom_col(position = "dodge") +
    ggplot2::facet_wrap("item", scales = "free", ncol = if (is_turned) 2) +
    axis(
      breaks = function(all) intersect(all, as.character(bins$bin[bins$is_marked])),
      labels = function(shown) bins$label[match(shown, bins$bin)],
      guide = ggplot2::guide_axis(check.overlap = TRUE)
    ) +
    shares(n.breaks = 4) +
    ggplot2::scale_fill_manual(values = status_colours) +
    rlang::exec(
      ggplot2::labs,
      !!!titles,
      title = "Observed and imputed values",
      fill = NULL,
      subtitle = shown_text(fills, available)
    )
}
