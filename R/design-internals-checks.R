# The designs that can be imputed on.

check_design <- function(design) {
  if (inherits(design, c("twophase", "twophase2"))) {
    fail(
      "design",
      "Two-phase designs are not supported, but the second phase can be imputed for the first. ",
      "Give design$phase1$full as the design, with NA wherever an item was not collected, and ",
      "eligible = ~TRUE. Put all that chose the second phase on the right of `formula`."
    )
  }
  if (inherits(design, c("multiphase", "multiframe"))) {
    fail(
      "design",
      "Designs of several phases or frames are not supported. If the file has replicate weights ",
      "that cover them all, declare it with survey::svrepdesign()."
    )
  }
  if (inherits(design, c("DBIsvydesign", "ODBCsvydesign", "DBIrepdesign"))) {
    fail("design", "Database-backed designs are not supported. Read the columns into a data frame.")
  }
  known <- inherits(design, c("survey.design2", "svyrep.design", "pps"))
  if (!known || !is.data.frame(design$variables)) {
    fail(
      "design",
      "`design` must come from survey::svydesign() or survey::svrepdesign(), with data."
    )
  }
}
