# Warnings about a fitted chained imputation.

note_chain <- function(task, model, fitted) {
  fits <- flat_map(task$items, function(item) {
    own <- fitted[[item]]$fits
    lapply(which(lengths(own) > 0), function(class) {
      c(own[[class]], list(item = item, class = class))
    })
  })
  names_of <- function(keep) {
    vapply(Filter(keep, fits), function(fit) item_in_class(task, fit$item, fit$class), "")
  }
  phrase <- function(text, subjects) {
    if (length(subjects) > 0) paste0(text, " (", listing(unique(subjects), 4), ")")
  }
  note(
    task,
    "steadied",
    "The respondents cannot support some models as written, so",
    c(
      phrase("the strongest predictors were chosen", names_of(function(fit) fit$screened)),
      phrase(
        "a ridge holds rare, collinear or separating predictors",
        names_of(function(fit) fit$ridge > 0)
      ),
      phrase("a constant was imputed", names_of(function(fit) length(fit$tops) == 1)),
      phrase(
        "columns were dropped where constant or redundant",
        tick(model$labels[unlist(lapply(fits, dropped_columns, model, all.vars(task$eligible)))])
      )
    ),
    "summary() shows each model."
  )
  note(
    task,
    "range",
    paste(
      "Many recipients belong beyond the reported values, where no draw can lie, so estimates are",
      "pulled inwards for"
    ),
    tick(piled_items(task, model, fitted)),
    "A linear model extrapolates, as in svyimpute_balanced()."
  )
  tied <- union(summed_items(task), tied_in_draws(task, model, fitted))
  note(
    task,
    "tied",
    paste(
      "These items nearly determine each other and go missing together, so their estimates can be",
      "biased, and their standard errors far too large"
    ),
    tick(tied),
    "Give their relation in `rules`, or leave one out and derive it with update()."
  )
  note(
    task,
    "coarse",
    paste(
      "These items are predicted more closely than their bins can show, so standard errors are too",
      "small for a difference, ratio or regression between one of them and its predictors"
    ),
    names_of(function(fit) fit$coarse && !fit$item %in% tied),
    "Their means are not affected. Impute the difference or ratio, and derive the item from it."
  )
  note(
    task,
    "drift",
    "When the chain stopped, these were still drifting",
    names_of(function(fit) fit$drift > tolerable_drift(length(fit$trace) - 1)),
    "Look at plot(imp, \"diagnostic\"). Raise `sweeps`, or leave out an item that repeats another."
  )
}

# The lowest or highest bin of an item is crowded if its imputed share of the weight exceeds what
# the respondents suggest by this much, over the root of the effective sample size. That moves a
# mean by about a fifth of a standard error, and a slope by more.
crowded_end <- 0.5

# The items with a crowded end. No draw lies beyond the reported values, so recipients who belong
# there pile up at the end.
piled_items <- function(task, model, fitted) {
  places <- class_places(task)
  limits <- bin_limits()
  is_plain <- function(item) is.null(fitted[[item]]$drawn) && length(model$items[[item]]$idle) == 0
  is_piled <- function(item, class) {
    fit <- fitted[[item]]$fits[[class]]
    values <- model$items[[item]]$values[places[[class]]]
    if (length(fit$tops) <= limits$few_values || fit$link == "multinomial" || !is_plain(item)) {
      return(FALSE)
    }
    weights <- task$weights[places[[class]]] / sum(task$weights[places[[class]]])
    known <- !is.na(values)
    own <- task$class[is.na(task$values[[item]])] == class
    donors <- fitted[[item]]$draws[seq_len(min(model$copies, 5)), own]
    drawn <- matrix(values[donors], ncol = sum(own))
    is_crowded <- function(in_end) {
      reported <- sum(weights[known][in_end(values[known])]) / sum(weights[known])
      chances <- colMeans(in_end(drawn))
      excess <- sum(weights[!known] * (chances - reported))
      # A heap at the end is a real bound.
      reported <= limits$heap && sum(chances) > 5 && excess > crowded_end * sqrt(sum(weights^2))
    }
    is_crowded(function(values) values <= fit$tops[1]) ||
      is_crowded(function(values) values > fit$tops[length(fit$tops) - 1])
  }
  Filter(function(item) any(vapply(seq_along(places), is_piled, NA, item = item)), task$items)
}

# The redundant columns of a fit that are worth a warning. An item's own column is not, if the
# formula holds a function of that item.
dropped_columns <- function(fit, model, filters) {
  required <- model$items[[fit$item]]$required
  is_held <- model$reads[fit$redundant] %in% model$reads[required]
  # Rules, filters and households make columns redundant as a matter of course.
  is_expected <- function(reads) all(reads %in% c(filters, unlist(pluck(model$groups, "reads"))))
  is_expected <- vapply(model$reads[fit$redundant], is_expected, NA)
  fit$redundant[(fit$redundant %in% required | !is_held) & !is_expected]
}

# The drift above which a warning is given. The chain itself stops once its drift is under 1. With a
# fixed number of `sweeps`, noise alone can exceed that, and the more easily the fewer they are.
tolerable_drift <- function(sweeps) max(1.5, 4.5 / sweeps)

# Respondents say nothing of those who gave only a bracket, so joined_trial() leaves such items out.
bracket_remark <- function(model) {
  items <- unlist(pluck(
    Filter(function(joined) has_brackets(joined, model), model$groups),
    "items"
  ))
  if (length(items) > 0) {
    paste0("Brackets keep the check of the models from judging ", listing(tick(items)), ".")
  }
}
