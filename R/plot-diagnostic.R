# Each method's own picture: one or two panels of points or bars.

plot_diagnostic <- function(imp, part) {
  step <- step_of(imp, part)
  panels <- if (!is.null(step$diagnostics)) {
    completion_panels(step)
  } else if (!is.null(part$fits[[1]]$calibration)) {
    calibration_panels(part)
  } else {
    rbind(if (is.null(part$distance)) residual_panel(imp, part), donor_panels(part))
  }
  if (is.null(panels)) {
    fail(
      "argument",
      "This imputation of ",
      tick(part$item),
      " has no diagnostic to show. Try type = \"distribution\"."
    )
  }
  panels$panel <- factor(panels$panel, unique(panels$panel))
  picture <- canvas(panels, x = "x", y = "y")
  for (bars in split(panels[panels$bars, ], panels$panel[panels$bars], drop = TRUE)) {
    picture <- picture + ggplot2::geom_col(data = bars, fill = status_colours[["observed"]])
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
    ggplot2::facet_wrap("panel", scales = "free") +
    ggplot2::labs(
      title = paste0(if (is.null(step$diagnostics)) paste0(part$item, ": "), step$description),
      x = NULL,
      y = NULL
    )
}

panel <- function(title, x, y, bars = FALSE, marked = FALSE) {
  if (length(x) == 0) {
    return(NULL)
  }
  data <- data.frame(panel = title, x = x, y = y, bars = bars, marked = marked)
  data[unique(round(seq(1, nrow(data), length.out = min(nrow(data), 5000)))), ]
}

histogram_panel <- function(title, values) {
  values <- values[!is.na(values)]
  if (length(values) == 0) {
    return(NULL)
  }
  if (all(values == values[1])) {
    return(panel(paste0(title, "\n(all ", signif(values[1], 3), ")"), values[1], length(values)))
  }
  breaks <- pretty(values, 25)
  panel(
    title,
    breaks[-1] - diff(breaks) / 2,
    tabulate(findInterval(values, breaks, all.inside = TRUE), length(breaks) - 1),
    bars = TRUE
  )
}

completion_panels <- function(step) {
  trials <- step$diagnostics$trials
  values <- step$diagnostics$singular_values
  chosen <- trials$tau1 == step$model$tuning$tau1 & trials$tau2 == step$model$tuning$tau2
  rbind(
    panel(
      "Cross-validation error by log10(alpha tau2),\nwith the choice in colour",
      log10(trials$alpha * trials$tau2),
      trials$loss,
      marked = chosen
    ),
    panel("Singular values of the low-rank part", seq_along(values), values, bars = TRUE)
  )
}

calibration_panels <- function(part) {
  field <- function(name) unlist(pluck(pluck(part$fits, "calibration"), name))
  rbind(
    histogram_panel(
      "Respondents by response probability\n(first response model)",
      field("propensities")
    ),
    histogram_panel("Respondents by calibrated weight\nover design weight", field("factors"))
  )
}

residual_panel <- function(imp, part) {
  if (is.null(part$residuals)) {
    return(NULL)
  }
  problem <- part_problem(imp, part)
  predictions <- call_rust(wrap__smooth_fit, problem, work = problem_size(problem))$values
  known <- !is.na(part$residuals)
  panel("Respondents' residuals by prediction", predictions[known], part$residuals[known])
}

donor_panels <- function(part) {
  if (all(is.na(part$donor))) {
    return(NULL)
  }
  uses <- donor_uses(part)
  # At least five bars, so that the axis counts in whole numbers.
  counts <- tabulate(uses, max(uses, 5))
  rbind(
    panel("Donors by number of uses", seq_along(counts), counts, bars = TRUE),
    histogram_panel("Recipients by distance to their donor", part$distance)
  )
}
