#' Pictures of an imputation
#'
#' Draws one of three pictures with ggplot2.
#'
#' * `"distribution"`: the weighted distributions of observed and imputed values, a panel for each
#'   item. Fractional values are shown as the completed file has them.
#' * `"pattern"`: which cells were imputed, with similar rows and items together.
#' * `"diagnostic"`: the method's own check. Matrix completion shows its tuning curve and singular
#'   values. Multiply robust imputation shows its response probabilities and calibrated weights.
#'   Regression shows its residuals against its predictions. Methods with donors show how often each
#'   gave, and how far away it was.
#'
#' @param x An object from one of the imputation functions.
#' @param type The picture.
#' @param items Names of the items to show. By default the pattern shows all, the distributions the
#'   12 with most imputed values, and the diagnostic the first such item.
#' @param ... Not used.
#' @return A ggplot.
#' @examplesIf requireNamespace("ggplot2", quietly = TRUE)
#' library(survey)
#' data(api)
#' design <- svydesign(~dnum, weights = ~pw, fpc = ~fpc, data = apiclus1)
#' imp <- svyimpute_pmm(avg.ed + target ~ api00 + meals, design, seed = 1)
#' plot(imp)
#' plot(imp, "pattern")
#' plot(imp, "diagnostic")
#' @export
plot.svyimputed <- function(
  x,
  type = c("distribution", "pattern", "diagnostic"),
  items = NULL,
  ...
) {
  type <- choice_of(type)
  if (!rlang::is_installed("ggplot2")) {
    fail("package", "Plots need ggplot2. Run install.packages(\"ggplot2\").")
  }
  parts <- Filter(
    function(part) length(part$rows) > 0 && (is.null(items) || part$item %in% items),
    checked(x)$parts
  )
  if (length(parts) == 0) {
    fail("argument", "There is nothing to plot: none of these items has an imputed value.")
  }
  parts <- parts[order(-lengths(pluck(parts, "rows")))]
  picture <- switch(
    type,
    distribution = plot_distributions(
      x,
      utils::head(parts, if (is.null(items)) 12 else Inf),
      length(parts)
    ),
    pattern = plot_pattern(x, parts),
    diagnostic = plot_diagnostic(x, parts[[1]])
  )
  picture + ggplot2::theme(legend.position = "bottom", panel.grid.minor = ggplot2::element_blank())
}

status_colours <- c(observed = "grey55", imputed = "#D55E00")

# Columns are named by text, which needs no non-standard evaluation.
canvas <- function(data, ...) {
  ggplot2::ggplot(data, do.call(ggplot2::aes, lapply(list(...), as.name))) +
    ggplot2::theme_minimal()
}

plot_pattern <- function(imp, parts) {
  size <- row_count(imp)
  items <- unlist(pluck(parts, "item"))
  # Sorted by the commonest gaps first, and then averaged into bands that a screen can show.
  keys <- lapply(utils::head(parts, 40), function(part) !seq_len(size) %in% part$rows)
  bands <- min(size, 400)
  band <- ceiling(order(do.call(order, keys)) * bands / size)
  cells <- do.call(
    rbind,
    lapply(unique(items), function(item) {
      rows <- unlist(pluck(parts[items == item], "rows"))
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
distribution_bins <- function(part, imp) {
  step <- step_of(imp, part)
  values <- part$column[step$rows]
  imputed <- seq_along(values) %in% part$at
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
  shares <- function(rows) {
    sum_by(step$weights[rows], bin[rows], length(labels))[, 1] / sum(step$weights[rows])
  }
  data.frame(
    item = paste0(part$item, " (", big(sum(imputed)), " imputed)"),
    bin = paste(part$id, seq_along(labels)),
    label = labels,
    status = factor(rep(names(status_colours), each = length(labels)), names(status_colours)),
    share = c(shares(!imputed), shares(imputed))
  )
}

plot_distributions <- function(imp, parts, available) {
  bins <- do.call(rbind, lapply(parts, distribution_bins, imp = imp))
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
      subtitle = if (length(parts) < available) {
        paste(
          "The",
          length(parts),
          "most imputed of",
          available,
          "items; choose others with `items`"
        )
      }
    )
}
