# What summary() and plot() show of a chain.

# A row for an item's model in each class.
chain_table <- function(fill, imp) {
  step <- step_of(imp, fill)
  rows <- lapply(if (has_draws(fill)) which(lengths(fill$fits) > 0), function(class) {
    fit <- fill$fits[[class]]
    data.frame(
      item = fill$item,
      class = step$class_labels[class],
      model = model_name(fit),
      outcome = if (!identical(fit$form, "value")) fit$form %||% "" else "",
      equations = if (!is.null(fill$drawn)) length(fit$others) + (length(fit$tops) > 0) else NA,
      bins = length(fit$tops),
      columns = length(fit$columns),
      screened = fit$screened,
      ridge = fit$ridge,
      sweeps = length(fit$trace) - 1L,
      drift = fit$drift,
      predictors = toString(unique(unlist(step$model$reads[fit$columns]))),
      chosen = chosen_text(fit, fill$item, step$model)
    )
  })
  do.call(rbind, rows)
}

model_name <- function(fit) {
  if (length(fit$tops) <= 2) {
    c("follows from the rules", "constant", "logistic")[length(fit$tops) + 1]
  } else if (fit$link == "multinomial") {
    "multinomial logit"
  } else {
    paste("cumulative", fit$link)
  }
}

plot_traces <- function(imp, fills, available) {
  labels <- item_labels(fills, 28)
  traces <- flat_map(fills, function(fill) {
    step <- step_of(imp, fill)
    is_nominal <- step$model$items[[fill$item]]$nominal
    is_ordered <- is.ordered(fill$column)
    what <- if (is_nominal) {
      "modal share"
    } else if (is_ordered) {
      "mean level"
    } else {
      "mean"
    }
    classes <- which(lengths(fill$fits) > 0)
    # Each panel has its own scale, on which mere noise can look like a trend.
    drift <- max(unlist(pluck(fill$fits[classes], "drift")))
    lapply(classes, function(class) {
      trace <- fill$fits[[class]]$trace
      data.frame(
        item = sprintf("%s\n%s, drift %.1f", labels[[fill$item]], what, drift),
        class = paste(fill$step, class),
        sweep = seq_along(trace) - 1,
        # The core counts levels from 0.
        value = trace + is_ordered
      )
    })
  })
  traces <- do.call(rbind, traces)
  traces$item <- factor(traces$item, unique(traces$item))
  legend <- "A line for each class. An item has settled if its drift is at most 1."
  canvas(traces, x = "sweep", y = "value", group = "class") +
    ggplot2::geom_line(colour = status_colours[["imputed"]]) +
    ggplot2::facet_wrap("item", scales = "free_y") +
    ggplot2::scale_x_continuous(breaks = function(ends) unique(round(pretty(ends)))) +
    ggplot2::labs(
      title = "The imputed values, sweep by sweep",
      subtitle = paste(c(legend, shown_text(fills, available)), collapse = "\n"),
      x = "Sweep (0 is the start)",
      y = "Weighted mean or share"
    )
}
