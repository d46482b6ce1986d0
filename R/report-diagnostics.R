# Each method's own picture: one or two panels of points or bars.

plot_diagnostic <- function(imp, fill) {
  step <- step_of(imp, fill)
  panels <- if (step$method == "mc") {
    completion_panels(step)
  } else if (is_fractional_step(step)) {
    donors <- agreeing_units(step$model, fill$at)
    histogram_panel(c("Complete units that agree with a recipient", "Recipients"), donors)
  } else if (!is.null(fill$fits[[1]]$calibration)) {
    calibration_panels(fill)
  } else {
    rbind(if (is.null(fill$distance)) residual_panel(imp, fill), donor_panels(fill))
  }
  if (is.null(panels)) {
    fail(
      "argument",
      "This imputation of ",
      tick(fill$item),
      " has no diagnostic to show. Try type = \"distribution\"."
    )
  }
  panels$panel <- factor(panels$panel, unique(panels$panel))
  picture <- canvas(panels, x = "x", y = "y")
  for (bars in split(panels[panels$bars, ], panels$panel[panels$bars], drop = TRUE)) {
    # ggplot2 4 would seek a default width in the other panels too, and warn that they are empty.
    width <- 0.9 * ggplot2::resolution(bars$x, zero = FALSE)
    picture <- picture +
      ggplot2::geom_col(data = bars, width = width, fill = status_colours[["observed"]])
  }
  points <- panels[!panels$bars, ]
  points <- points[order(points$marked), ]
  picture +
    ggplot2::geom_point(
      data = points,
      colour = ifelse(points$marked, status_colours[["imputed"]], "grey30"),
      size = ifelse(points$marked, 3, 1.5),
      alpha = if (nrow(points) > 300) 0.3 else 1
    ) +
    # Each panel's strip stands where the title of its x axis would.
    ggplot2::facet_wrap("panel", nrow = 1, scales = "free", strip.position = "bottom") +
    ggplot2::theme(strip.placement = "outside", strip.text = ggplot2::element_text(size = 11)) +
    ggplot2::labs(
      title = paste0(if (step$method != "mc") paste0(fill$item, ": "), step$description),
      subtitle = if (any(points$marked)) "The chosen penalty is in colour.",
      x = NULL,
      y = side_titles(panels$side[!duplicated(panels$panel)])
    )
}

side_titles <- function(titles) {
  if (length(unique(titles)) == 1) {
    return(titles[1])
  }
  places <- if (length(titles) == 2) c("Left", "Right") else c("Left", "Middle", "Right")
  paste0(places, ": ", tolower(titles), collapse = "\n")
}

# `titles` are those of the x and y axes.
panel <- function(titles, x, y, bars = FALSE, marked = FALSE) {
  if (length(x) == 0) {
    return(NULL)
  }
  data <- data.frame(panel = titles[1], side = titles[2], x, y, bars, marked)
  take(data, thinned(seq_len(nrow(data)), 5000))
}

histogram_panel <- function(titles, values) {
  values <- values[!is.na(values)]
  if (length(values) == 0) {
    return(NULL)
  }
  ends <- range(values)
  if (ends[1] == ends[2]) {
    titles[1] <- paste0(titles[1], "\n(all ", signif(ends[1], 3), ")")
    ends <- c(ends, 0, 1)
  }
  breaks <- pretty(ends, 25)
  counts <- tabulate(findInterval(values, breaks, all.inside = TRUE), length(breaks) - 1)
  panel(titles, breaks[-1] - diff(breaks) / 2, counts, bars = TRUE)
}

completion_panels <- function(step) {
  trials <- step$diagnostics$trials
  values <- step$diagnostics$singular_values
  chosen <- trials$tau1 == step$model$tuning$tau1 & trials$tau2 == step$model$tuning$tau2
  penalties <- c("Penalty: log10(alpha * tau2)", "Cross-validation error")
  spectrum <- c("Dimension of the low-rank part", "Singular value")
  rbind(
    panel(penalties, log10(trials$alpha * trials$tau2), trials$loss, marked = chosen),
    panel(spectrum, seq_along(values), values, bars = TRUE)
  )
}

calibration_panels <- function(fill) {
  histogram <- function(title, field) {
    values <- unlist(pluck(pluck(fill$fits, "calibration"), field))
    histogram_panel(c(title, "Respondents"), values)
  }
  rbind(
    histogram("Response probability, by the first model", "propensities"),
    histogram("Calibrated weight over design weight", "factors")
  )
}

residual_panel <- function(imp, fill) {
  if (is.null(fill$residuals)) {
    return(NULL)
  }
  predictions <- call_smooth(wrap__smooth_fit, imp, fill)$values
  known <- !is.na(fill$residuals)
  panel(c("Prediction", "Respondent's residual"), predictions[known], fill$residuals[known])
}

donor_panels <- function(fill) {
  if (all(is.na(fill$donor))) {
    return(NULL)
  }
  uses <- donor_uses(fill)
  # At least five bars, so that the axis counts in whole numbers.
  counts <- tabulate(uses, max(uses, 5))
  rbind(
    panel(c("Times that a donor gave", "Donors"), seq_along(counts), counts, bars = TRUE),
    histogram_panel(c("Distance to the donor", "Recipients"), fill$distance)
  )
}
