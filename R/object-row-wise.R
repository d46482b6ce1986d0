# Whether a call gives each row, or each household, a value that does not depend on the others.

# Functions that work down a column. On imputed values these are never row-wise, whatever a test on
# the file at hand would find.
window_functions <- c(
  "ave",
  "cummax",
  "cummin",
  "cumprod",
  "cumsum",
  "diff",
  "duplicated",
  "lag",
  "lead",
  "rank",
  "rev",
  "rowsum",
  "shift",
  "tapply"
)

# The body of a function is passed over, since apply() may give it one row at a time.
has_window_call <- function(code, recipe) {
  if (!is.call(code) || rlang::is_call(code, c("function", "~"))) {
    return(FALSE)
  }
  is_window <- rlang::is_call(code, window_functions) &&
    !is_analysts_function(recipe$constants[[rlang::call_name(code)]])
  arguments <- Filter(Negate(rlang::is_missing), as.list(code)[-1])
  reads_imputed <- function() length(recipe_fills(recipe$inputs[all.vars(code)])) > 0
  is_window && reads_imputed() || any(vapply(arguments, has_window_call, NA, recipe))
}

# The test computes a call again on each of this many batches of units.
batch_count <- 128

# Random batches of the positions of `units`, each unit whole. The units get random numbers, and are
# split by each digit in turn, so any two are apart at least once. Further batches of only two units
# reveal what all larger ones would share, such as a minimum that many rows hold.
regroupings <- function(units) {
  numbers <- (sample.int(length(units)) - 1L)[match(units, units)]
  numbers <- match(numbers, sort(unique(numbers))) - 1L
  positions <- seq_along(units)
  digits <- seq(0, log(max(numbers, 1), batch_count))
  paired <- which(numbers < 2 * batch_count)
  c(
    flat_map(digits, function(digit) {
      split(positions, as.integer(numbers %/% batch_count^digit %% batch_count))
    }),
    split(paired, numbers[paired] %/% 2L)
  )
}

# Two files to test on, each with a recipe's `inputs` and `values` on `rows`: the file as it stands,
# and one with its imputed inputs shuffled, which breaks agreements that are mere chance.
probed_files <- function(recipe, rows) {
  shuffled <- rows[sample.int(length(rows))]
  inputs <- lapply(recipe$inputs, function(input) {
    take(input$values, if (length(input$fills) > 0) shuffled else rows)
  })
  own_inputs <- lapply(pluck(recipe$inputs, "values"), take, rows)
  list(
    list(inputs = own_inputs, values = take(recipe$values, rows)),
    list(inputs = inputs, values = recompute(recipe, inputs))
  )
}

holds_in_batches <- function(file, recipe, batches) {
  differs <- function(batch) {
    !same_values(recompute(recipe, lapply(file$inputs, take, batch)), take(file$values, batch))
  }
  is.null(Find(differs, batches))
}

# Whether each of `units` gets the same values among any others as in the whole file. A call that
# fails in the test is taken not to. `with_repeats` also tests it on rows that occur twice.
is_unit_wise <- function(recipe, rows, units, with_repeats = FALSE) {
  probe <- function() {
    files <- probed_files(recipe, rows)
    stacked <- function(field) Map(stack_rows, files[[1]][[field]], files[[2]][[field]])
    both <- if (with_repeats) {
      list(inputs = stacked("inputs"), values = join_cells(pluck(files, "values")))
    }
    all(vapply(files, holds_in_batches, NA, recipe, regroupings(units))) &&
      (!with_repeats || holds_in_batches(both, recipe, list(sample.int(2 * length(rows)))))
  }
  unless_it_fails(with_seed(1, probe()), otherwise = FALSE)
}

# A variance computes a row again several times in one call, once for each of its other values.
is_row_wise <- function(recipe, rows) {
  !has_window_call(recipe$expression, recipe) &&
    is_unit_wise(recipe, rows, seq_along(rows), with_repeats = TRUE)
}

# Whether an expression means the same on any rows, as x - mean(x) and cut(x, 3) do not. survey
# evaluates it within each group of a table, and on the stacked rows of a plot.
is_own_to_row <- function(code, imp, env) {
  if (!is.call(code)) {
    return(!is.symbol(code) || is_column(imp, code) || length(get0(label_of(code), env)) == 1)
  }
  operator <- operator_of(code, env) %||% "?"
  if (operator == "%in%") {
    has_set <- !any(all.vars(code[[3]]) %in% readable_names(imp))
    return(has_set && is_own_to_row(code[[2]], imp, env))
  }
  known <- c(additive_operators, curved_operators, stepped_operators, "*", "/")
  operator %in% setdiff(known, "interaction") && all(vapply(code[-1], is_own_to_row, NA, imp, env))
}
