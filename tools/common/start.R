# Shared by the studies and the benchmarks, which run from the project's root.

suppressPackageStartupMessages({
  library(survey)
  library(svyimpute)
})
options(width = 200, cli.progress_show_after = Inf)
source("tools/common/populations.R")
source("tests/testthat/helper-oracle-completion.R")
source("tests/testthat/helper-oracle-mr.R")

# Where the running study keeps its tables, or NULL if they are only to be printed.
# tools/studies/run names the study in SVYIMPUTE_STUDY. A run on other sample counts, or on only
# some of the methods, must not replace the published tables. SVYIMPUTE_TABLES names another folder
# than docs/studies, which takes the tables of any run.
tables_folder <- function() {
  study <- Sys.getenv("SVYIMPUTE_STUDY")
  folder <- Sys.getenv("SVYIMPUTE_TABLES")
  is_full_run <- !any(nzchar(Sys.getenv(paste0("SVYIMPUTE_", c("SAMPLES", "METHODS", "FILES")))))
  if (nzchar(study) && (nzchar(folder) || is_full_run)) {
    file.path(if (nzchar(folder)) folder else "docs/studies", study)
  }
}

# Prints a data frame as Markdown. In a study, one that has a `name` is also saved as <name>.csv.
print_table <- function(table, title = NULL, name = NULL) {
  cells <- do.call(paste, c(lapply(table, as.character), sep = " | "))
  rule <- paste(rep("---", ncol(table)), collapse = "|")
  writeLines(c(
    "",
    title,
    "",
    paste("|", paste(names(table), collapse = " | "), "|"),
    paste0("|", rule, "|"),
    paste("|", cells, "|")
  ))
  folder <- tables_folder()
  if (!is.null(name) && !is.null(folder)) {
    dir.create(folder, recursive = TRUE, showWarnings = FALSE)
    table[] <- lapply(table, as.character)
    file <- paste0(gsub("[^a-z0-9]+", "-", tolower(name)), ".csv")
    write.csv(table, file.path(folder, file), row.names = FALSE)
  }
}

fixed <- function(values, digits = 2) formatC(values, digits = digits, format = "f")

# A real file from the folder SVYIMPUTE_DATA, or NULL with a message.
read_real <- function(name) {
  path <- file.path(Sys.getenv("SVYIMPUTE_DATA"), name)
  if (file.exists(path)) {
    return(read.csv(path))
  }
  message("Skipped: set SVYIMPUTE_DATA to a folder that holds ", name, ".")
}

nhanes_design <- function(data) {
  svydesign(~SDMVPSU, strata = ~SDMVSTRA, weights = ~WTINT2YR, nest = TRUE, data = data)
}

nhanes_items <- function(data) {
  names(data)[match("INDFMPIR", names(data)):match("WHQ190", names(data))]
}

# Twelve items of mixed types, among them three that nearly determine each other.
nhanes_dozen <- c(
  "INDFMPIR",
  "IND235",
  "CBD071",
  "BMXWT",
  "BMXHT",
  "BMXBMI",
  "BMXWAIST",
  "HSD010",
  "DPQ020",
  "ALQ101",
  "BPQ020",
  "HIQ011"
)

# Takes about 30% of each item, depending on the covariates.
mask_nhanes <- function(data, items) {
  drivers <- cbind(scale(data$age), data$sex == "male", data$partnered)
  for (item in items) {
    data[[item]][runif(nrow(data)) > plogis(0.9 + drivers %*% rnorm(3, sd = 0.4))] <- NA
  }
  data
}

quietly <- function(code) {
  withCallingHandlers(code, svyimpute_warning = function(condition) invokeRestart("muffleWarning"))
}

# Runs `one()` on `count` samples, with seeds 1 to `count`. SVYIMPUTE_SAMPLES overrides the count.
simulate <- function(count, one) {
  count <- as.integer(Sys.getenv("SVYIMPUTE_SAMPLES", count))
  options(svyimpute.threads = 1)
  results <- parallel::mclapply(
    seq_len(count),
    function(seed) {
      set.seed(seed)
      quietly(one())
    },
    mc.cores = getOption("mc.cores", if (.Platform$OS.type == "unix") 2 else 1)
  )
  failed <- Filter(function(result) inherits(result, "try-error"), results)
  if (length(failed) > 0) {
    stop(failed[[1]])
  }
  simplify2array(results)
}

covers <- function(error, se, df = Inf) 100 * mean(abs(error) <= qt(0.975, df) * se)

variance_bias <- function(error, se) 100 * (mean(se^2) / var(error) - 1)
