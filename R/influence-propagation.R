# Propagation. An imputed cell also affects whatever later steps imputed from it, so each of its
# alternatives takes the row through those steps again.
#
# The later steps' own noise is already in their donors' influence values, so what counts here is
# the row's expected value over their draws. A row that answered a later step also helped to impute
# others: its deviation from its expected value counts again, times the odds of not answering.

# A later cell's distribution is represented by so many quantiles. It is a prime, so that each step
# can pass through them in an order of its own, as in a lattice rule.
propagation_points <- 11L

# The `followers` are the later fills that read the propagated ones. Returns them in the sets that
# are drawn together, each with its `fills`, and whether they can be `averaged` because only their
# mean matters.
follower_sets <- function(imp, followers, products) {
  fills <- imp$fills[followers]
  sets <- unique(lapply(fills, function(fill) {
    is_together <- function(other) {
      other$bundle == fill$bundle && (kind_of(fill)$joint || other$id %in% followers)
    }
    Filter(is_together, imp$fills[step_of(imp, fill)$fills])
  }))
  read_later <- unlist(lapply(steps_of(imp, followers), fills_read))
  lapply(sets, function(fills) {
    only_mean <- function(fill) {
      is_prediction(fill) ||
        is.numeric(fill$column) && !fill$id %in% read_later && is_linear_in(products, fill$id)
    }
    list(fills = fills, averaged = all(vapply(fills, only_mean, NA)))
  })
}

# A term set's `evaluate`, with the later steps' cells following the values of the fills `ids`.
propagating <- function(imp, evaluate, points, ids) {
  function(rows, values = NULL) {
    own <- evaluate(rows)
    if (is.null(values)) {
      return(own)
    }
    distinct <- unique(rows)
    with_file <- Map(function(other, fill) c(other, fill$column[distinct]), values, imp$fills[ids])
    scenarios <- points(c(rows, distinct), with_file)
    terms <- evaluate(scenarios$rows, scenarios$override$values, scenarios$override$fills)
    count <- length(rows) + length(distinct)
    expected <- sum_by(terms * scenarios$coefficient, scenarios$origin, count)
    own + take(expected, seq_along(rows)) - take(expected, length(rows) + match(rows, distinct))
  }
}

# Expands each of `rows` into a few scenarios for the later steps, with `rows` and an `override` of
# their own. The scenarios' terms, times their `coefficient`, add up to the expected term of their
# `origin`. `sets` are from follower_sets(). The `role` is "own", for the row's own term, or
# "answers", for what it gave to other rows as a respondent.
propagated_points <- function(imp, rows, override, sets, role) {
  if (length(sets) == 0) {
    unchanged <- list(rows = rows, override = override, origin = seq_along(rows))
    return(c(unchanged, list(coefficient = as.double(!identical(role, "answers")))))
  }
  later <- unlist(pluck(sets, "fills"), recursive = FALSE)
  scenarios <- list(
    origin = seq_along(rows),
    rows = rows,
    coefficient = rep(1, length(rows)),
    own = rep(1, length(rows)),
    point = rep(NA_integer_, length(rows)),
    earlier = override$values,
    later = unanswered_columns(imp, later, rows)
  )
  override_of <- function(scenarios) {
    new_override(
      fills = c(override$fills, unlist(pluck(later, "id"))),
      values = c(scenarios$earlier, unname(scenarios$later[unlist(pluck(later, "item"))]))
    )
  }
  for (index in seq_along(sets)) {
    scenarios <- pass_step(imp, scenarios, override_of, sets[[index]], index, role)
  }
  list(
    rows = scenarios$rows,
    override = override_of(scenarios),
    origin = scenarios$origin,
    coefficient = if (role == "own") scenarios$own else scenarios$coefficient - scenarios$own
  )
}

# Each item of `fills` on `rows`, without what those fills put in.
unanswered_columns <- function(imp, fills, rows) {
  items <- unlist(pluck(fills, "item"))
  lapply(split(fills, items), function(own) {
    is_sequel <- function(other) {
      other$item == own[[1]]$item &&
        identical(other$column[own[[1]]$rows], own[[1]]$column[own[[1]]$rows])
    }
    replace(Find(is_sequel, imp$fills, right = TRUE)$column, unlist(pluck(own, "rows")), NA)[rows]
  })
}

take_scenarios <- function(scenarios, at) {
  rapply(scenarios, function(values) values[at], how = "replace")
}

# Takes the `scenarios` through the step of one `set` of followers, the `index`th. A scenario that
# lacks their values is split over the quantiles of what it would get.
pass_step <- function(imp, scenarios, override_of, set, index, role) {
  fill <- set$fills[[1]]
  step <- step_of(imp, fill)
  items <- unlist(pluck(set$fills, "item"))
  override <- override_of(scenarios)
  was_eligible <- scenarios$rows %in% c(step$rows, step$sources$wider)
  served <- member_rows(moving_filters(step), scenarios$rows, override, was_eligible)
  lacks <- missing_in_any(scenarios$later[items])
  class <- case_classes(step, scenarios$rows, override)
  answered <- role == "answers" & served & !lacks & !is.na(class)
  odds <- ifelse(answered, nonresponse_odds(step, set$fills)[class], 0)
  drawn <- which(served & lacks | odds != 0)
  if (length(drawn) == 0) {
    return(scenarios)
  }
  cases <- take_scenarios(scenarios, drawn)
  arriving <- list(
    rows = cases$rows,
    class = class[drawn],
    override = override_of(cases),
    reported = cases$later[items]
  )
  values_at <- redraw_of(imp, set$fills, arriving, sorted = !set$averaged)
  cases$coefficient <- cases$coefficient * ifelse(lacks, 1, -odds)[drawn]
  cases$own <- cases$own * lacks[drawn]
  case <- seq_along(drawn)
  if (set$averaged) {
    values <- mean_values(values_at, case, if (is_prediction(fill)) 1 else alternative_count)
  } else {
    copies <- ifelse(is.na(cases$point), propagation_points, 1L)
    case <- rep(case, copies)
    cases <- take_scenarios(cases, case)
    cases[c("coefficient", "own")] <- lapply(cases[c("coefficient", "own")], `/`, copies[case])
    cases$point <- ifelse(is.na(cases$point), sequence(copies), cases$point)
    stride <- c(1, 3, 4, 5, 2)[(index - 1) %% 5 + 1]
    points <- (cases$point * stride + index) %% propagation_points
    values <- values_at(case, (points + 0.5) / propagation_points)
  }
  with_drawn <- function(old, new) {
    replaced <- is.na(old) | !lacks[drawn][case]
    replace(old, replaced, new[replaced])
  }
  cases$later[items] <- Map(with_drawn, cases$later[items], values)
  scenarios$coefficient <- scenarios$coefficient * (1 + odds)
  join_scenarios(take_scenarios(scenarios, which(!(served & lacks))), cases)
}

join_scenarios <- function(first, second) {
  if (is.list(first)) Map(join_scenarios, first, second) else c(first, second)
}

mean_values <- function(values_at, cases, count) {
  sums <- values_at(cases, rep(0.5 / count, length(cases)))
  for (point in seq_len(count)[-1]) {
    values <- values_at(cases, rep((point - 0.5) / count, length(cases)))
    sums <- Map(`+`, sums, lapply(values, as.double))
  }
  lapply(sums, `/`, count)
}

# In each class, the weight of the rows that lack any of `fills` over that of the others.
nonresponse_odds <- function(step, fills) {
  lacks <- seq_along(step$rows) %in% unlist(pluck(fills, "at"))
  weight_of <- function(rows) {
    sum_by(abs(step$weights) * rows, step$class, length(step$class_labels))[, 1]
  }
  ratio_or_zero(weight_of(lacks), weight_of(!lacks))
}
