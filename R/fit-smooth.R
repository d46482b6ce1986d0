# The R side of the core's smooth models: regression, multiply robust, and PMM's score.

# `settings` is the step's `model`, whose `labels` name the inputs in messages. `source` is the task
# or the step.
smooth_problem <- function(settings, inputs, source, y, binary = FALSE) {
  sizes <- tabulate(source$class, length(source$class_labels))
  data <- list(inputs = inputs, y = y, weights = source$weights)
  c(settings, data, list(binary = binary, class_sizes = sizes))
}

fill_problem <- function(imp, fill) {
  step <- step_of(imp, fill)
  y <- as_numbers(observed_values(imp, fill))
  smooth_problem(step$model, step$inputs, step, y, isTRUE(fill$binary))
}

problem_size <- function(problem) sum(as.double(lengths(problem$inputs))) + length(problem$y)

# Fits one item, and notes what went amiss. Adds to the core's fit the recipients' places `at`, and
# for each class its `respondents`, its `residual_df`, and whether it is too `thin` to show a
# variance.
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
  fit$at <- which(is.na(y))
  fit$thin <- respondents <= pmax(ranks, 1)
  fit$residual_df <- respondents - ranks
  fit$respondents <- respondents
  fit
}

# The residual variance of each class, for recipients whose own residual is unknown.
residual_variances <- function(task, fit) {
  weights <- task$weights
  squares <- fit$residuals^2
  weights[fit$at] <- squares[fit$at] <- 0
  means <- as.vector(mean_by(squares, weights, task$class, length(fit$thin)))
  means * fit$respondents / pmax(fit$residual_df, 1)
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
    if (is_response_input(names(problem$inputs)[component$input]) && component$range[1] < 1e-6) {
      note(
        task,
        "separation",
        "Some nonrespondents are unlike every respondent, so their response probability is 0, in",
        subject(),
        paste(
          "Their values rest on the outcome model alone. Simplify the response model, or if they",
          "were not asked, leave them out with `eligible`."
        )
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

explain_smooth_failure <- function(failure, task, item, problem) {
  subject <- item_in_class(task, item, failure$class)
  model <- problem$labels[failure$model]
  switch(
    failure$kind,
    unidentified = fail_unasked(
      task,
      "unidentified",
      paste0(
        "The respondents of ",
        subject,
        " say nothing about ",
        tick(colnames(problem$inputs[[failure$model]])[failure$position]),
        " in ",
        model,
        ": among them it is constant or collinear, but among the nonrespondents it is not."
      ),
      "Remove it from the model, or merge classes or levels."
    ),
    no_fit = fail_unasked(
      task,
      "no_fit",
      paste0("For ", subject, ", ", model, " has no valid fit: it predicts impossible means."),
      "Choose another link or family, or add an intercept."
    ),
    no_calibration = fail_unasked(
      task,
      "calibration",
      paste0(
        "No calibrated weights exist for ",
        subject,
        ": ",
        if (length(model) == 1) {
          paste(
            "the sample's mean for the constraint of",
            model,
            "lies outside the respondents' range."
          )
        } else {
          paste(
            "the constraints of",
            listing(c(problem$labels, "the weights' sum")),
            "cannot all be met."
          )
        }
      ),
      paste0(
        "Drop or simplify a model, or merge classes.",
        if (problem$distance == "logit") " Or widen `bounds`; without them,",
        if (problem$distance != "linear") {
          " distance = \"linear\" extrapolates, with negative weights."
        }
      )
    )
  )
}
