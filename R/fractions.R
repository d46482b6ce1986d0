# Cells whose value is spread over fractions: of levels, or of every donor's residual.

# Cells evaluated at a time, which bounds memory.
chunk_cells <- 1e6

# For the recipients `which` of a part: `recipient` (its index), `value`, `fraction` and `donor`.
level_fractions <- function(imp, part, which = seq_along(part$rows)) {
  fraction <- t(part$fractions[which, , drop = FALSE])
  kept <- which(fraction > 0)
  list(
    recipient = which[col(fraction)[kept]],
    value = part$levels[row(fraction)[kept]],
    fraction = fraction[kept]
  )
}

residual_fractions <- function(imp, part, which = seq_along(part$rows)) {
  step <- step_of(imp, part)
  class <- step$class[part$at[which]]
  donors <- which(part$chances > 0)
  classes <- length(step$class_labels)
  pools <- split_by(donors, step$class[donors], classes)
  check_fraction_limit(sum(as.double(lengths(pools))[class]), part$item)
  recipient <- rep(which, lengths(pools)[class])
  donor <- unlist(pools[class], use.names = FALSE)
  list(
    recipient = recipient,
    value = part$column[part$rows[recipient]] + part$residuals[donor],
    fraction = pool_chances(part$chances, step$class, classes)[donor],
    donor = step$rows[donor]
  )
}

# Chances that sum to 1 in each class that has any.
pool_chances <- function(chances, class, classes) {
  totals <- as.vector(sum_by(chances, class, classes))
  chances / replace(totals, totals == 0, 1)[class]
}

# Calls `use(table, values)` for the recipients inside the unit, a few at a time.
each_fraction_chunk <- function(imp, unit, use) {
  part <- unit$parts[[1]]
  inside <- which(unit$inside[part$rows])
  width <- if (part$kind == "levels") {
    ncol(part$fractions)
  } else {
    max(tabulate(step_of(imp, part)$class[part$chances > 0]))
  }
  if (part$kind == "fractional") {
    sizes <- tabulate(
      step_of(imp, part)$class[part$chances > 0],
      length(step_of(imp, part)$class_labels)
    )
    check_fraction_limit(
      sum(as.double(sizes)[step_of(imp, part)$class[part$at[inside]]]),
      part$item
    )
  }
  for (chunk in in_chunks(inside, chunk_cells / width)) {
    table <- kind_of(part)$fractions(imp, part, chunk)
    values <- unit$evaluate(part$rows[table$recipient], list(table$value))
    use(table, values, chunk)
  }
}

# Whether a term's average over a part's fractions differs from its value in the file.
needs_fractions <- function(imp, unit) {
  part <- unit$parts[[1]]
  part$kind == "levels" || part$kind == "fractional" && is.null(linear_slopes(imp, unit))
}

average_fractions <- function(imp, term, values) {
  for (part in imp$parts[term$parts]) {
    if (is.null(kind_of(part)$fractions)) {
      next
    }
    unit <- new_unit(list(part), list(term))
    if (!needs_fractions(imp, unit)) {
      next
    }
    each_fraction_chunk(imp, unit, function(table, found, chunk) {
      rows <- part$rows[chunk]
      if (anyNA(found) && !anyNA(values[rows, ])) {
        fail_fraction_domain(term$label, part$item)
      }
      # As a change from the file's value, so that the changes for several parts add up.
      change <- rowsum(found * table$fraction, table$recipient, reorder = FALSE) -
        unit$evaluate(rows)
      values[rows, ] <<- values[rows, ] + change
    })
  }
  values
}

fail_fraction_domain <- function(label, item) {
  fail(
    "not_finite",
    tick(label),
    " does not exist for some fractional values of ",
    tick(item),
    ", which can lie outside the reported range. Impute it with svyimpute_pmm()."
  )
}

# The data that survey would need to give the estimate on the fractions: `rows` with each recipient
# of `parts` repeated, once for each of its values.
stack_fractions <- function(imp, parts, rows, variables) {
  fraction <- rep(1, length(rows))
  override <- list(parts = integer(), values = list())
  for (part in parts) {
    recipient <- match(rows, part$rows)
    table <- kind_of(part)$fractions(imp, part, sort(unique(recipient)))
    sizes <- tabulate(table$recipient, length(part$rows))
    repeats <- ifelse(is.na(recipient), 1L, sizes[recipient])
    check_fraction_limit(sum(as.double(repeats)), part$item)
    source <- rep(seq_along(rows), repeats)
    entry <- c(0L, cumsum(sizes))[recipient[source]] + sequence(repeats)
    given <- which(!is.na(entry))
    rows <- rows[source]
    fraction <- fraction[source] * replace(table$fraction[entry], is.na(entry), 1)
    earlier <- lapply(override$values, take, source)
    values <- part$column[rows]
    # Two parts of one item must agree on each other's rows.
    twins <- which(vapply(imp$parts[override$parts], function(other) other$item == part$item, NA))
    if (length(twins) > 0) {
      values <- earlier[[twins[1]]]
    }
    values[given] <- table$value[entry[given]]
    earlier[twins] <- list(values)
    override <- list(parts = c(override$parts, part$id), values = c(earlier, list(values)))
  }
  member <- rep(TRUE, length(rows))
  for (condition in moving_conditions(imp)) {
    member <- member & is_true(evaluate_recipe(condition, rows, override))
  }
  variables <- intersect(variables, names(design_data(imp$design)))
  columns <- lapply(rlang::set_names(variables), function(name) {
    evaluate_recipe(variable_recipe(imp, name), rows, override)
  })
  attributes(columns) <- list(
    names = variables,
    row.names = c(NA, -length(rows)),
    class = "data.frame"
  )
  list(data = columns, rows = rows, fraction = fraction * member, override = override)
}

fractional_parts <- function(imp, ids) {
  Filter(function(part) !is.null(kind_of(part)$fractions), imp$parts[ids])
}
