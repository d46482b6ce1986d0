# A chain's model in households.

# The model with columns that read the other members. A member's item is predicted by the others'
# values of it and their covariates, and a household's item by the members' means.
with_household_columns <- function(task, model) {
  owners <- flat_map(model$sources, function(source) rep(list(source$item), NCOL(source$values)))
  known <- do.call(cbind, pluck(model$sources, "values"))
  varies <- !apply(known, 2, is_constant_in, task$reference_person)
  is_fixed <- !apply(known, 2, anyNA)
  sizes <- tabulate(task$reference_person)[task$reference_person]
  means <- household_means(known[, varies & is_fixed, drop = FALSE], task$reference_person)
  others <- means + (means - known[, varies & is_fixed, drop = FALSE]) / pmax(sizes - 1, 1)
  added <- cbind(1 / sizes, log(sizes), means, others)
  model$sources <- c(model$sources, list(list(values = added, is_item = FALSE)))
  moving <- which(varies & !is_fixed)
  pooled <- function(of_others) {
    lapply(moving, function(source) list(source = source, of_others = of_others))
  }
  model$pooled <- c(pooled(FALSE), pooled(TRUE))
  # For each source, the positions of two new ones: its mean over all members, and over the others.
  fixed <- which(varies & is_fixed)
  first <- ncol(known) + c(2, 2 + ncol(means), ncol(added), ncol(added) + length(moving))
  numbered <- function(fixed_from, moving_from) {
    numbers <- as.integer(c(fixed_from + seq_along(fixed), moving_from + seq_along(moving)))
    replace(seq_along(varies), c(fixed, moving), numbers)
  }
  mean_of <- numbered(first[1], first[3])
  others_of <- numbered(first[2], first[4])
  by_size <- as.list(ncol(known) + 1:2)
  plain <- model[c("columns", "labels", "reads")]
  add <- function(columns, labels, reads = rep(list(character()), length(columns))) {
    new <- !columns %in% model$columns
    model$columns <<- c(model$columns, columns[new])
    model$labels <<- c(model$labels, rep_len(labels, length(new))[new])
    model$reads <<- c(model$reads, reads[new])
    match(columns, model$columns)
  }
  averaged <- function(columns) {
    means <- lapply(plain$columns[columns], function(own) mean_of[own])
    add(means, paste("members' mean of", plain$labels[columns]), plain$reads[columns])
  }
  for (item in names(model$items)) {
    own <- model$items[[item]]
    if (item %in% task$shared) {
      own[c("required", "optional")] <- lapply(own[c("required", "optional")], averaged)
      members <- NULL
    } else {
      sources <- others_of[intersect(which(vapply(owners, identical, NA, item)), moving)]
      covariates <- intersect(unlist(plain$columns[own$required]), fixed)
      # How much each other member tells depends on how many there are.
      members <- c(as.list(c(sources, others_of[covariates])), lapply(sources, c, by_size[[1]]))
    }
    own$optional <- c(own$optional, add(c(by_size, members), "the household"))
    model$items[[item]] <- own
  }
  model
}

# Adds the household members who are not eligible to the task's rows. They have no part in the
# models, but share their household's fractions. Returns the model on those rows.
with_ineligible_members <- function(task, model) {
  weights <- design_weights(task$imp$design)
  their_reference <- match(task$households, task$households[task$rows])
  added <- setdiff(which(!is.na(their_reference) & weights > 0 & scope_rows(task$imp)), task$rows)
  if (length(added) == 0) {
    return(model)
  }
  sorted <- order(c(task$reference_person, their_reference[added]))
  from <- replace(sorted, sorted > length(task$rows), NA)
  moved <- function(places) match(places, from)
  task$rows <- task$selection <- c(task$rows, added)[sorted]
  task$weights <- weights[task$rows]
  task$class <- task$class[c(task$reference_person, their_reference[added])[sorted]]
  task$reference_person <- match(task$households[task$rows], task$households[task$rows])
  task$values <- lapply(task$values, `[`, from)
  task$brackets <- lapply(task$brackets, take, from)
  task$skipped <- lapply(rlang::set_names(task$items), function(item) {
    c(moved(task$skipped[[item]]), which(is.na(from)))
  })
  model$items <- lapply(model$items, function(item) {
    replace(item, "idle", list(sort(c(moved(item$idle), which(is.na(from))))))
  })
  model_on_rows(model, from)
}
