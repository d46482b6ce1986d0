#' How the variances work, and what is refused
#'
#' With complete data, survey estimates a statistic's variance from each unit's influence value
#' \eqn{u}. After imputation, \eqn{u} is replaced by a linearized value \eqn{\psi}, which adds the
#' unit's effect on other units' imputed values. Or the imputation models are fitted again in each
#' replicate. Either way, the design's usual variance formula is then applied.
#' `vignette("variances")` is an introduction, and [svyimpute-package] defines the terms. Below,
#' \eqn{w} is the design weight.
#'
#' @section Which variance estimators are published, and which are our own:
#' These are published: fitting a deterministic imputation again in each replicate (Rao and Shao
#' 1999), and its linearization; the jackknife of Berger (2007); the variance of fully efficient
#' fractional imputation; matrix completion's `"plugin"` formulas; and the `"ratio"` working model
#' of [svyimpute_nnri()]. Each method's page has its source, and says where the imputation itself
#' departs from it.
#'
#' The estimators below are our own, and no proof of them has been published. The package's tests
#' compare each with numerical derivatives, an exact identity or a separate implementation in plain
#' R. Each has also been simulated, mostly on 1,000 samples from a known population. The table names
#' the study, whose figures are in `docs/accuracy.md` in the source. The limits at the end of this
#' page say where they fell short.
#'
#' | Variance estimator | Study |
#' |---|---|
#' | Chained imputation | `chained`, `chained-nhanes` |
#' | The same with rules, skips and households; donors under rules | `rules`, `rules-real` |
#' | Donor methods, and random and balanced residuals | `coverage`, `recs` |
#' | The term for large sampling fractions | `coverage` |
#' | Out-of-fold predictions in matrix completion's linearization | `coverage`, `masked-nhanes` |
#' | The `"spline"` working model of [svyimpute_nnri()] | `nnri` |
#' | The fractional hot deck with few donors | `workflows` |
#' | An imputation that uses values from an earlier one | `workflows` |
#' | The replicates of [svyapply()]; calibrating after imputing | `analyses`, `svyapply` |
#'
#' @section Chained and fractional imputation:
#' The draws are held fixed. A change in the weights changes the models' parameters, and with them
#' each draw's probability. Replicates change the draws' fractions in proportion, and linearization
#' is the derivative of that. `vignette("chained-methods")` has the formulas.
#' [svyimpute_fractional()] works in the same way, with its cells' weights as the parameters. Among
#' the items of one call, the bias check of [svyimpute_chained()] takes the place of the refusals
#' and the test below.
#'
#' The variance is unstable if some items nearly determine each other. Every estimator warns of this
#' when the part due to the estimated models is over 20 times what the spread of the draws suggests.
#' [svyapply()] and [svyimputed_models] measure that part with random replicates, so they can
#' disagree with the others in a borderline case. A release is checked on its items' means.
#'
#' @section Methods that impute predictions:
#' These are matrix completion, deterministic regression, and the deterministic and fractional types
#' of multiply robust imputation. \eqn{\psi} is the estimate's derivative with respect to the unit's
#' weight, allowing for the change in every fitted model. Replicates fit every model again, with its
#' tuning fixed, and also any earlier imputation of this kind whose predictions it used.
#'
#' Matrix completion instead uses \eqn{m + r (y - m) / p}, where \eqn{m} is an out-of-fold
#' prediction, \eqn{r} the response indicator and \eqn{p} the response probability. That holds only
#' for the whole population, so its domains and regressions need replicates.
#'
#' @section Methods that impute a donor's value or a random residual:
#' The donors are held fixed. For each recipient \eqn{j}, about 20 values stand for what it could
#' have received: its nearest donors' values, its class's quantiles, or its prediction plus
#' quantiles of the residuals. Over those values, its influence value has the mean \eqn{\bar{u}_j},
#' and the slope \eqn{b_j} on the item. The recipient keeps that mean, and the remainder is
#' attributed to its donor \eqn{d}:
#' \deqn{\psi_j = \bar{u}_j, \qquad
#'   \psi_d = u_d + \sum_j \frac{w_j}{w_d} (u_j - \bar{u}_j).}
#' The sum is over that donor's recipients. There are these refinements:
#' * In a class of under 100 donors, the nearest fifth of them supply the possible values.
#'   \eqn{u_j - \bar{u}_j} is scaled up, because the donor's own value is part of the mean.
#' * If the method fitted a model with predictions \eqn{m}, a respondent's \eqn{\psi} also gets the
#'   derivative of \eqn{\sum_j w_j b_j (m_j - m_d)} with respect to its weight.
#' * In a balanced draw the residuals' total is fixed, so the part of \eqn{u_j - \bar{u}_j} that is
#'   linear in the residual is removed first.
#' * With several imputed items, the corrections \eqn{\psi - u} are added up.
#'
#' A replicate's estimate is the statistic on the completed file under that replicate's weights,
#' plus the amount by which those weights change the total of \eqn{\psi - u}. Quantiles use
#' Woodruff's (1952) interval on the distribution function.
#'
#' @section Large sampling fractions:
#' A finite population correction must not shrink the variance due to nonresponse. Where it removes
#' a share \eqn{f} of a unit's variance, \eqn{\sum f w^2 s} is added back. For a respondent \eqn{s}
#' is \eqn{(\psi - u)^2}, and for a recipient it is the variance of \eqn{u} over its possible
#' values. After chained imputation with \eqn{m} draws, a unit has both terms, and the second is
#' multiplied by \eqn{1 + 1 / m}. So a census with nonresponse has a standard error.
#'
#' The sampling fraction \eqn{f} is found from the design:
#' * A stratum of one PSU has \eqn{f = 1} if `options(survey.lonely.psu =)` is `"certainty"`,
#'   `"remove"` or `"average"`, since survey then gives it no variance of its own. Do not use
#'   `"average"` for certainty units. With that option survey's jackknife can be far from its
#'   linearization, so where `"auto"` needs replicates it builds the bootstrap, which agrees with
#'   linearization.
#' * A unit whose weight is the same in every replicate has \eqn{f = 1}. Calibration makes such a
#'   weight vary a little. With 16 replicates or more, the unit is still recognized if its weight's
#'   relative variance is under 0.2.
#' * A jackknife's \eqn{f} is recovered from its multipliers, with a warning where that cannot be
#'   exact.
#' * For other supplied replicates, \eqn{f} is estimated from how much each unit's weight varies, if
#'   they have such certainty units or if survey made them from a design with an `fpc`. Otherwise
#'   \eqn{f = 0}, which understates the variance if they do include a large correction.
#' * Berger's jackknife has \eqn{f = 1 / w} if the design declares an `fpc`, and warns if the lack
#'   of one matters. A weight of 1 always has \eqn{f = 1}.
#'
#' This term takes a model's residual variance to be constant within a class, unless
#' `model_variance` says otherwise. It includes the correlation between numeric items' errors, but
#' not between categorical items' errors.
#'
#' @section Replicates that are built:
#' BRR is by default Fay's (Judkins 1990), which keeps every unit in every replicate. The bootstrap
#' is that of Rao and Wu (1988). The tests of tables are those of Rao and Scott (1984), on the
#' cells' covariance with the imputation included.
#'
#' @section Replicates that fail:
#' If a class has no respondent in a replicate, or its fit fails, that class keeps its full-sample
#' fit there. If only one coefficient cannot be estimated, only that keeps its full-sample value. If
#' chained imputation's models do not converge in a replicate, a first-order approximation is used.
#' If the statistic itself does not exist, the replicate is dropped, as in survey. Each of these
#' gives a warning.
#'
#' @section An imputation that uses values from an earlier one:
#' A later imputation may use an imputed covariate, class, filter or total, and the variance
#' includes both steps. If the earlier values are predictions, the derivative and the replicates go
#' through both models. If they were drawn, the later step is repeated for each value that the row
#' could have received. Its prediction, its near donors, its class and its eligibility can then
#' change, and parts keep their shares of a changed total. If the row reported the later item, its
#' residual there is computed again too, and so is its effect on the rows that it helped to impute.
#'
#' The variance cannot include the earlier step in these cases:
#' * The later step groups a predicted value into intervals or classes, or uses it as a filter.
#' * A drawn value is used by [svyimpute_mc()], by a hot deck's propensity model or imputation
#'   weights, or in an expression that depends on other rows.
#' * Either step is [svyimpute_chained()] or [svyimpute_fractional()].
#'
#' Imputing then warns, and statistics of the later items are refused.
#'
#' @section Refusals:
#' A standard error cannot make up for a biased estimate. These stop, unless `variance = "naive"`:
#' * An association between two items that the imputation did not preserve. Products, domains,
#'   groups and regressions involve associations; sums and ratios of totals do not. In a row where
#'   one item is imputed and the other reported, the imputation must have used the reported one.
#'   Where both are imputed, they must come from one donor, or one must be imputed from the other.
#'   The rows on which the models were fitted must meet the same conditions. So `a ~ x` followed by
#'   `b ~ a + x` is enough only if whoever lacks `a` also lacks `b`. Otherwise use
#'   [svyimpute_chained()], or the three steps in the example below.
#' * An imputed domain, group or regressor whose imputation model left out the analysis's outcome,
#'   or used it only to form classes.
#' * After deterministic imputation or matrix completion, a statistic that is not linear in the
#'   item, such as a proportion above a threshold, a variance, or a regression on the item. This
#'   extends to items that were imputed from it. `svyquantile()` warns instead.
#' * A statistic that depends on a class with one donor, a class with no more respondents than
#'   coefficients, or a covariate's level with one respondent.
#' * An item whose variance cannot include an earlier imputation, as listed above.
#' * `withReplicates()` on predictions, with a sampling fraction over 6%.
#' * `as.svrepdesign()`, unless all imputed values come from chained or fractional imputation.
#'
#' The result is given with a note instead, if the affected rows hold under a tenth of the weight
#' and could not move the estimate by a quarter of its standard error. That bound supposes that they
#' all err in one direction. A row's error is taken as the root mean square change in its influence
#' value over the respondents' values, or as the domain's root mean square influence value if that
#' is larger. A class with one donor then takes its variance from all the item's respondents.
#' `withReplicates()` and [svyapply()] make no such exception.
#'
#' @section A variable that was left out:
#' A statistic may relate an imputed item to a complete variable that was in neither its imputation
#' model nor its classes. That variable is then tested as a predictor of the respondents' residuals,
#' at the 1% level for each item. If it predicts them, a warning says that the estimate is pulled
#' towards no difference. If not, the result notes what it assumes. The same goes for the cells of a
#' crossed domain, and for a regression's interactions. The test is a safety net: it misses most
#' effects that bias an estimate by under one standard error, so put every domain and regressor in
#' the model.
#'
#' @section Limits:
#' All of this assumes that items are missing at random given the model's variables, and that the
#' model is right. In simulations:
#' * A class or level with two to ten respondents has a variance that is unstable and too small.
#' * When nearly all of the variance is due to nonresponse, as in a census, a median after a
#'   matching method covers only 91 to 93%, because donors' repeated values put steps in the
#'   distribution function, and the median's error is then far from normal.
#' * In a census, a standard deviation or a Gini after predictive mean matching covers about 91%.
#' * In a census, matrix completion's variances for domains and regressions are up to a quarter too
#'   large, since they rest on an approximation there.
#' * A multiply robust estimate whose only right model is a response model covers about 91% when
#'   only 30% respond, because a few large weights dominate it.
#'
#' @references Berger, Y. G. (2007). A jackknife variance estimator for unistage stratified samples
#'   with unequal probabilities. *Biometrika*, 94, 953-964.
#'
#'   Judkins, D. R. (1990). Fay's method for variance estimation. *Journal of Official Statistics*,
#'   6, 223-239.
#'
#'   Rao, J. N. K. and Scott, A. J. (1984). On chi-squared tests for multiway contingency tables
#'   with cell proportions estimated from survey data. *Annals of Statistics*, 12, 46-60.
#'
#'   Rao, J. N. K. and Wu, C. F. J. (1988). Resampling inference with complex survey data. *Journal
#'   of the American Statistical Association*, 83, 231-241.
#'
#'   Woodruff, R. S. (1952). Confidence intervals for medians and other position measures. *Journal
#'   of the American Statistical Association*, 47, 635-646.
#'
#'   Rao, J. N. K. and Shao, J. (1999). Modified balanced repeated replication for complex
#'   survey data. *Biometrika*, 86, 403-415.
#' @examples
#' library(survey)
#' data(api)
#' census <- svydesign(~1, fpc = rep(nrow(apipop), nrow(apipop)), data = apipop)
#' imp <- svyimpute_pmm(avg.ed ~ api00 + meals + stype, census, seed = 1)
#' svymean(~avg.ed, imp)
#' svymean(~avg.ed, imp, variance = "naive")
#'
#' # Two items that are missing in different rows, and their association.
#' schools <- transform(apistrat, api00 = replace(api00, snum %% 4 == 0, NA),
#'                      meals = replace(meals, snum %% 3 == 0, NA))
#' design <- svydesign(~1, strata = ~stype, fpc = ~fpc, data = schools)
#' imp <- svyimpute_pmm(meals ~ api00 + ell, design, eligible = ~ !is.na(api00), seed = 1)
#' imp <- svyimpute_pmm(meals ~ ell, imp, eligible = ~ is.na(api00), seed = 1)
#' imp <- svyimpute_pmm(api00 ~ meals + ell, imp, seed = 1)
#' svyglm(api00 ~ meals, imp)
#' @name svyimpute_variance
NULL
