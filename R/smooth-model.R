# The R side of the core's smooth models: regression, multiply robust, and PMM's score.

# `settings` is the step's `model`. Its `labels` name the inputs in messages.
smooth_problem <- function(settings, inputs, source, y, binary = FALSE) {
  c(
    settings,
    list(
      inputs = inputs,
      y = y,
      weights = source$weights,
      binary = binary,
      class_sizes = tabulate(source$class, length(source$class_labels))
    )
  )
}

part_problem <- function(imp, part) {
  step <- step_of(imp, part)
  smooth_problem(
    step$model,
    step$inputs,
    step,
    as_numbers(observed_values(imp, part)),
    isTRUE(part$binary)
  )
}

problem_size <- function(problem) sum(as.double(lengths(problem$inputs))) + length(problem$y)

# Fits one item, and reports what went amiss. `thin` marks classes whose residuals say nothing.
fit_smooth <- function(
  task,
  item,
  settings,
  inputs,
  y = as_numbers(task$values[[item]]),
  binary = FALSE
) {
  respondents <- count_respondents(task, item)
  problem <- smooth_problem(settings, pluck(inputs, "matrix"), task, y, binary)
  fit <- call_rust(
    wrap__smooth_fit,
    problem,
    work = problem_size(problem),
    task = "Fitting",
    explain = function(failure) explain_smooth_failure(failure, task, item, problem)
  )
  ranks <- numeric(length(respondents))
  for (class in fit$classes) {
    ranks[class$class] <- class$rank
    note_class_fit(task, item, class, problem)
  }
  c(
    fit,
    list(
      at = which(is.na(y)),
      thin = respondents <= pmax(ranks, 1),
      free = respondents - ranks,
      respondents = respondents
    )
  )
}

# The residual variance of each class, for recipients whose own residual is unknown.
residual_variances <- function(task, fit, weights = task$weights) {
  squares <- fit$residuals^2
  weights[fit$at] <- squares[fit$at] <- 0
  as.vector(mean_by(squares, weights, task$class, length(fit$thin))) *
    fit$respondents /
    pmax(fit$free, 1)
}

item_in_class <- function(task, item, class) {
  paste0(
    tick(item),
    if (!is.na(task$class_labels[1])) paste(" in", class_text(task$class_labels, class))
  )
}

note_class_fit <- function(task, item, class, problem) {
  for (component in class$components) {
    note_dropped(task, colnames(problem$inputs[[component$input]])[component$dropped])
    subject <- function() {
      paste0(problem$labels[component$input], " of ", item_in_class(task, item, class$class))
    }
    if (!component$converged) {
      note_unconverged(task, subject())
    }
    if (startsWith(problem$labels[component$input], "response") && component$range[1] < 1e-6) {
      note(
        task,
        "separation",
        "Some nonrespondents are unlike every respondent, so their response probability is 0, in",
        subject(),
        "Their values rest on the outcome model alone; consider a simpler response model."
      )
    }
  }
  if (class$floored > 0) {
    note(
      task,
      "floored",
      "`regularize` raised eigenvalues for",
      item_in_class(task, item, class$class)
    )
  }
}

note_dropped <- function(task, columns) {
  if (length(columns) == 0) {
    return(invisible())
  }
  note(
    task,
    "dropped",
    "These model columns are constant or collinear with others, and were dropped where so",
    tick(columns)
  )
}

note_unconverged <- function(task, subjects) {
  note(
    task,
    "convergence",
    "These fits did not converge",
    subjects,
    "Simplify the model, or check it for outlying covariates."
  )
}

explain_smooth_failure <- function(failure, task, item, problem) {
  subject <- item_in_class(task, item, failure$class)
  model <- problem$labels[failure$model]
  switch(
    failure$kind,
    unidentified = fail(
      "unidentified",
      "The respondents of ",
      subject,
      " say nothing about ",
      tick(colnames(problem$inputs[[failure$model]])[failure$position]),
      " in ",
      model,
      ": among them it is constant or collinear, but among the nonrespondents it is not. ",
      "Remove it from the model, or merge classes or levels."
    ),
    no_fit = fail(
      "no_fit",
      "For ",
      subject,
      ", ",
      model,
      " has no valid fit: it predicts impossible means. ",
      "Choose another link or family, or add an intercept."
    ),
    no_calibration = fail(
      "calibration",
      "No calibrated weights exist for ",
      subject,
      ": ",
      if (length(model) == 1) {
        paste0(
          "the sample's mean for the constraint of ",
          model,
          " lies outside the respondents' range"
        )
      } else {
        paste0(
          "the constraints of ",
          listing(c(problem$labels, "the weights' sum")),
          " cannot all be met"
        )
      },
      ". Drop or simplify a model, merge classes, ",
      if (problem$distance == "logit") "widen `bounds`, ",
      "or use distance = \"linear\", which extrapolates with negative weights."
    )
  )
}

# What summary() shows of each model in each class.
model_table <- function(imp, part) {
  step <- step_of(imp, part)
  rows <- lapply(Filter(function(class) length(class$components) > 0, part$fits), function(class) {
    field <- function(name) unlist(pluck(class$components, name))
    data.frame(
      item = part$item,
      class = step$class_labels[class$class],
      model = step$model$labels[field("input")],
      iterations = field("iterations"),
      converged = field("converged")
    )
  })
  do.call(rbind, rows)
}

# The derivative of sum(weight * slope * value) in each weight, and in each earlier imputed value.
smooth_derivative <- function(imp, part, slopes) {
  step <- step_of(imp, part)
  # A two-level item's model is for the second level's probability.
  slope <- if (length(slopes$values) == 2) {
    slopes$values[[2]] - slopes$values[[1]]
  } else {
    slopes$values[[1]]
  }
  weighted <- matrix(0, length(step$rows), ncol(slope))
  weighted[slopes$at, ] <- slope * step$weights[slopes$at]
  problem <- part_problem(imp, part)
  found <- call_rust(
    wrap__smooth_adjoint,
    problem,
    weighted,
    length(step$upstream) > 0,
    work = problem_size(problem)
  )
  respondents <- seq_along(step$rows)[-part$at]
  list(
    entries = list(
      entry(step$rows[respondents], found$weights[respondents, , drop = FALSE], counted = TRUE),
      entry(part$rows, found$weights[part$at, , drop = FALSE])
    ),
    upstream = lapply(
      imp$parts[step$upstream],
      upstream_slopes,
      imp = imp,
      step = step,
      derivatives = found$inputs
    )
  )
}

# Passes derivatives in a step's inputs back to the earlier part that those inputs were made from.
upstream_slopes <- function(earlier, imp, step, derivatives) {
  shared <- which(earlier$rows %in% step$rows)
  rows <- earlier$rows[shared]
  at <- match(rows, step$rows)
  values <- earlier$column[rows]
  nudge <- 1e-6 * ifelse(values == 0, max(abs(values), 1e-100), abs(values))
  slope <- matrix(0, length(earlier$rows), length(derivatives))
  for (input in seq_along(step$input_recipes)) {
    recipe <- step$input_recipes[[input]]
    if (!earlier$id %in% recipe$parts) {
      next
    }
    moved <- function(by) {
      evaluate_recipe(recipe, rows, list(parts = earlier$id, values = list(values + by)))
    }
    tangent <- (moved(nudge) - moved(-nudge)) / (2 * nudge)
    tangent[!is.finite(tangent)] <- 0
    for (column in seq_along(derivatives)) {
      change <- rowSums(derivatives[[column]][[input]][at, , drop = FALSE] * tangent)
      slope[shared, column] <- slope[shared, column] + change / step$weights[at]
    }
  }
  list(part = earlier$id, at = earlier$at, values = list(slope))
}

smooth_refit <- function(imp, part, weights, count) {
  problem <- part_problem(imp, part)
  step <- step_of(imp, part)
  fits <- call_rust(
    wrap__smooth_refit,
    problem,
    weights,
    step$rows,
    work = problem_size(problem) * count,
    task = "Refitting"
  )
  list(
    table = fits$parameters,
    failed = fits$failed_replicates,
    where = unique(fits$failed_classes)
  )
}

smooth_values <- function(imp, part, table) {
  problem <- part_problem(imp, part)
  values <- call_rust(
    wrap__smooth_values,
    problem,
    table,
    part$at,
    work = problem_size(problem) * ncol(table)
  )
  if (part$kind == "levels") rbind(1 - values, values) else values
}

smooth_shifts <- function(imp, part, table, replicates, slopes) {
  slope <- if (length(slopes) == 2) slopes[[2]] - slopes[[1]] else slopes[[1]]
  problem <- part_problem(imp, part)
  call_rust(
    wrap__smooth_shifts,
    problem,
    table,
    replicates$weights,
    step_of(imp, part)$rows,
    slope,
    work = problem_size(problem) * replicates$count
  )
}
