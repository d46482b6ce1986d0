# What Stata and SAS make of a file and its set-up lines: their formulas, and what they refuse.
# Each takes a `statistic(file, weights)`, and returns its `estimate`, `se` and `degf`.

# What the first group of `pattern` matches in `text`, or NA.
captured <- function(text, pattern) regmatches(text, regexec(pattern, text))[[1]][2]

number_list <- function(text) as.numeric(strsplit(trimws(text), " +")[[1]])

# Stata's range runs over the file's columns, whatever their names.
columns_in_range <- function(file, range) {
  ends <- match(strsplit(range, "-", fixed = TRUE)[[1]], names(file))
  file[ends[1]:ends[2]]
}

in_stata <- function(file, statistic, lines = attr(file, "setup")$Stata) {
  command <- gsub(" ///\n", " ", paste(lines[!startsWith(lines, "*")], collapse = "\n"))
  option <- function(name) captured(command, paste0(" ", name, "\\(([^,()]*)"))
  kind <- captured(command, "^svyset \\[([pi]weight)=\\w+\\],")
  stopifnot(
    "not one svyset command" = !is.na(kind) && !grepl("\n", command),
    "too long a command" = nchar(command) <= 264408
  )
  weights <- file[[captured(command, "=(\\w+)\\]")]]
  is_jackknife <- option("vce") == "jackknife"
  table <- columns_in_range(file, option(if (is_jackknife) "jkrweight" else "brrweight"))
  degf <- as.numeric(option("dof"))
  stopifnot(
    "negative weights" = kind == "iweight" || all(weights >= 0),
    "dof() out of range" = degf > 0,
    "too few replicates" = ncol(table) > 1,
    "too long a characteristic" = nchar(paste(names(table), collapse = " ")) <= 67784
  )
  estimate <- statistic(file, weights)
  replicated <- vapply(table, statistic, 0, file = file)
  centre <- if (endsWith(command, " mse")) estimate
  variance <- if (is_jackknife) {
    stata_jackknife(replicated, centre, option("multiplier"), option("stratum"), nrow(file))
  } else {
    fay <- as.numeric(option("fay"))
    stopifnot("fay() out of range" = fay >= 0 && fay <= 2 && fay != 1)
    mean((replicated - if (is.null(centre)) mean(replicated) else centre)^2) / (1 - fay)^2
  }
  list(estimate = estimate, se = sqrt(variance), degf = degf)
}

stata_jackknife <- function(replicated, centre, multipliers, strata, rows) {
  count <- length(replicated)
  multipliers <- number_list(multipliers)
  strata <- if (is.na(strata)) 1 else number_list(strata)
  stopifnot(
    "more replicates than rows" = count <= rows,
    "too long a list of numbers" = max(length(multipliers), length(strata)) <= 2500,
    "multiplier() out of range" = all(multipliers > 0),
    "wrong number of values" = c(length(multipliers), length(strata)) %in% c(1, count)
  )
  multipliers <- rep_len(multipliers, count)
  strata <- rep_len(strata, count)
  first <- multipliers[match(strata, strata)]
  if (any(abs(multipliers - first) / (first + 1) >= 1e-7)) {
    # Stata only prints a note, and goes on with its defaults.
    multipliers <- (count - 1) / count
    strata <- rep(1, count)
  }
  sum(multipliers * (replicated - if (is.null(centre)) ave(replicated, strata) else centre)^2)
}

in_sas <- function(file, statistic, lines = attr(file, "setup")$SAS) {
  program <- gsub("/\\*.*?\\*/", "", paste(lines, collapse = " "), perl = TRUE)
  stopifnot(
    "an error in the log" = !grepl("%put ERROR", program, fixed = TRUE),
    "too long a line" = all(nchar(lines) <= 256),
    "another method" = grepl("varmethod=jackknife;", program, fixed = TRUE)
  )
  weight <- captured(program, "; weight (\\w+);")
  file <- file[file[[weight]] > 0, ]
  count <- as.numeric(captured(program, "; repweights imprepwt1-imprepwt([0-9]+) /"))
  table <- file[paste0("imprepwt", seq_len(count))]
  options <- captured(program, "repweights [^/]*/([^;]*);")
  coefficients <- number_list(captured(options, "jkcoefs=([-+0-9.e ]*)"))
  degf <- as.numeric(captured(options, "df=([-0-9.]*)"))
  stopifnot(
    "negative replicate weights" = grepl(" negative ", options) || all(table >= 0),
    "DF= out of range" = degf > 0,
    "JKCOEFS= out of range" = all(coefficients >= 0) && length(coefficients) %in% c(1, count)
  )
  estimate <- statistic(file, file[[weight]])
  replicated <- vapply(table, statistic, 0, file = file)
  list(estimate = estimate, se = sqrt(sum(coefficients * (replicated - estimate)^2)), degf = degf)
}

in_survey <- function(design, statistic) {
  result <- withReplicates(design, function(weights, data) statistic(data, weights))
  list(estimate = as.vector(coef(result)), se = se(result), degf = as.vector(degf(design)))
}
