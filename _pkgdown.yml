template:
  bootstrap: 5

destination: site

articles:
  - title: Problems, worked through
    navbar: ~
    contents: [svyimpute, accounts, households, release]
  - title: Methods
    navbar: Methods
    contents: [methods, variances, chained-methods]

reference:
  - title: Impute
    contents:
      - has_concept("imputation functions")
      - check_rules
  - title: Look at an imputation
    contents: [summary.svyimputed, plot.svyimputed, imputations]
  - title: Analyse
    contents:
      - svyimpute_estimators
      - svyimpute_variance
      - svyapply
      - starts_with("svyimputed_")
  - title: Release
    contents: [release_file]
