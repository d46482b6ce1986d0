#' How the variances work, and what is refused
#'
#' Every estimator gives each unit a linearized value \eqn{\psi}, in place of its complete-data
#' influence value \eqn{u}, or fits the imputation again in each replicate. The design's own
#' variance does the rest. `vignette("variances")` shows this at work.
#'
#' @section Which recipes are published, and which are our own:
#' These are published: fitting a smooth imputation again in each replicate (Rao and Shao 1999),
#' and its linearization; the jackknife of Berger (2007); the variance of fully efficient fractional
#' imputation; matrix completion's `"plugin"` formulas; and the `"ratio"` working model of
#' [svyimpute_nnri()]. Each method's page has its source, and says where the imputation itself
#' departs from it.
#'
#' The recipes below are our own, and no proof of them has been published. The tests hold each to
#' finite differences, to an identity or to a plain-R version. Each has also been simulated, mostly
#' on 1,000 samples from a known population. The table names the study, whose figures are in
#' `docs/accuracy.md` in the source. The limits at the end of this page say where they fell short.
#'
#' | Recipe | Study |
#' |---|---|
#' | Moving the fractions of chained equations | `chained`, `chained-nhanes` |
#' | The same with rules, skips and households; donors under rules | `rules`, `rules-real` |
#' | Handing noise back to donors, and taking it out of a balanced draw | `coverage`, `recs` |
#' | The term for large sampling fractions | `coverage` |
#' | Out-of-fold predictions in matrix completion's linearization | `coverage`, `masked-nhanes` |
#' | The `"spline"` working model of [svyimpute_nnri()] | `nnri` |
#' | Moving the few donors of a fractional hot deck against each other | `workflows` |
#' | Carrying an earlier step through a later one | `workflows` |
#' | The replicates behind [svyapply()]; calibrating after imputing | `analyses`, `carrier` |
#'
#' @section Joint draws:
#' After [svyimpute_chained()], \eqn{\bar{u}_i} is the mean of \eqn{u} over unit \eqn{i}'s draws.
#' With \eqn{s_k} the score of item \eqn{k}'s model, \eqn{H_k} its information, \eqn{r_k} its
#' response indicator, and \eqn{B_k} the slope of a draw's log probability in its parameters,
#' \deqn{\lambda_k = H_k^{-1} \sum_i w_i \mathrm{cov}(u + \sum_l r_l s_l' \lambda_l, B_k), \qquad
#'   \psi_i = \bar{u}_i + \sum_k r_{ik} \bar{s}_{ik}' \lambda_k,}
#' where the covariance is between a unit's draws. The \eqn{\lambda} of all items stand on both
#' sides, and are found together by iterating this equation. Replicates move the draws' fractions
#' instead. A check of the models takes the place of the refusals and the test below, among its own
#' items. The same goes for [svyimpute_fractional()], with its cells' weights for the models.
#'
#' Where items nearly follow from each other, that equation is nearly singular, and the variance is
#' unstable. Every estimator warns of this when the models add over 20 times what the draws would
#' lead one to expect. [svyapply()] and the other models measure that with random replicates, so
#' near the limit they can judge differently. A release is judged on the means of its items.
#'
#' @section Smooth methods:
#' These are matrix completion, deterministic regression, and the deterministic and fractional types
#' of multiply robust imputation. \eqn{\psi} is the estimate's derivative in the unit's weight,
#' through every fitted model. Replicates fit every model again, with its tuning fixed, and also any
#' earlier smooth step whose output it used.
#'
#' Matrix completion instead uses \eqn{m + r (y - m) / p}, with out-of-fold predictions \eqn{m}.
#' That holds only for the whole population, so its domains and regressions need replicates.
#'
#' @section Drawn methods:
#' Nothing is matched or drawn again. Recipient \eqn{j} has about 20 alternative values: its nearest
#' donors', its class's quantiles, or its prediction plus quantiles of the residuals. Over them its
#' influence has mean \eqn{\bar{u}_j} and slope \eqn{b_j}. It keeps that mean, and hands the rest to
#' its donor \eqn{d}:
#' \deqn{\psi_j = \bar{u}_j, \qquad
#'   \psi_d = u_d + \sum_j \frac{w_j}{w_d} (u_j - \bar{u}_j).}
#' In a class of under 100 donors the nearest fifth serve, and \eqn{u_j - \bar{u}_j} is scaled up
#' for the donor's own part in their mean. A fitted model adds the derivative of
#' \eqn{\sum_j w_j b_j (m_j - m_d)}. A balanced draw has no noise along its residuals, so that part
#' is regressed out first. With several imputed items the corrections add up. A replicate's value is
#' the statistic on the completed file, plus the replicate's total of \eqn{\psi - u}, less that
#' total under the full weights. Quantiles use Woodruff's (1952) interval on the distribution
#' function.
#'
#' @section Large sampling fractions:
#' A finite population correction must not shrink the variance due to nonresponse. Where it removes
#' a share \eqn{f} of a unit's variance, \eqn{\sum f w^2 s} is put back. For a respondent \eqn{s} is
#' \eqn{(\psi - u)^2}, and for a recipient it is the variance of its own \eqn{u}; with \eqn{m} joint
#' draws a unit has both, the second times \eqn{1 + 1 / m}. So a census with
#' nonresponse has a standard error.
#'
#' The fraction is found from the design itself:
#' * A stratum of one PSU has \eqn{f = 1} if `options(survey.lonely.psu =)` is `"certainty"`,
#'   `"remove"` or `"average"`, since survey then gives it no variance of its own. `"average"` is
#'   not for certainty units. Under it survey's jackknife and its linearization can be far apart, so
#'   `"auto"` builds the bootstrap, which agrees with the second.
#' * So has a unit whose weight the replicates never change. If they were calibrated, it is still
#'   found while its weight's relative variance is under 0.2, given 16 replicates or more.
#' * A jackknife's \eqn{f} is recovered from its scales, with a warning where that cannot be exact.
#' * Other supplied replicates give \eqn{f} by how far they move each weight, if they have such
#'   certainty units, or if survey made them from a design with an `fpc`. Otherwise \eqn{f = 0},
#'   which understates the variance if they do hold a large correction.
#' * Berger's jackknife has \eqn{f = 1 / w} if the design declares an `fpc`, and warns if it needs
#'   one. A weight of 1 always has \eqn{f = 1}.
#'
#' This term takes a model's residual variance to be constant within a class, unless
#' `model_variance` says otherwise. It includes the correlation between numeric items' errors, but
#' not that of categories imputed side by side.
#'
#' @section Replicates that are built:
#' BRR is by default Fay's (Judkins 1990), which keeps every unit in every replicate. The bootstrap
#' is that of Rao and Wu (1988). The tests of tables are those of Rao and Scott (1984), on the
#' cells' covariance with the imputation included.
#'
#' @section Replicates that fail:
#' If a class has no respondent in a replicate, or its fit fails, that class keeps its full-sample
#' fit there. If only a coefficient is undetermined, only that is kept. If a chain's
#' models do not settle, they move to first order. If the statistic itself does not exist, the
#' replicate is dropped, as in survey. Each of these gives a warning.
#'
#' @section A step that reads an earlier step:
#' A model that reads predictions is differentiated and refitted through them. Otherwise each
#' alternative for the earlier cell takes its row through the later steps again: its prediction or
#' its near donors move, it changes class, it gains or loses a follow-up, and its parts keep their
#' shares of the new total. The row may also have reported the later item, and so have served its
#' model or been a donor. Its residual there is then taken again at each alternative, and with it
#' what the row passed on to other rows. This recipe is our own, and its evidence is a simulation of
#' random workflows.
#'
#' So an imputed covariate, class, filter or total is carried. These are not:
#' * A prediction that a later step cuts into steps, classes or a filter.
#' * A drawn value that is read by [svyimpute_mc()], by a hot deck's propensity model or imputation
#'   weights, or through an expression that is not row-wise.
#' * Any imputed value that [svyimpute_chained()] reads, and its own values in a later step.
#'
#' Imputing then warns, and statistics of the later items are refused.
#'
#' @section Refusals:
#' No variance mends a biased estimate. These stop, unless `variance = "naive"`:
#' * An association that the imputation did not keep, which is judged row by row. Products, domains,
#'   groups and regressors are associations; sums and ratios of totals are not. If a statistic
#'   relates two imputed items, a row with one imputed and the other reported needs that other in
#'   the model. A row with both imputed needs one donor for both, or one drawn from the other. And
#'   no model may have been fitted on rows that break this. So `a ~ x` and then `b ~ a + x` serves
#'   only if whoever lacks `a` also lacks `b`. [svyimpute_chained()] serves, as do the
#'   example's three steps.
#' * An imputed domain, group or regressor whose model left out the outcome, or held it only in
#'   classes.
#' * After deterministic imputation or matrix completion, a statistic that is not linear in the
#'   item, such as a threshold, a variance, or a regression on it; also in an item that was imputed
#'   from it. `svyquantile()` warns instead.
#' * A class with one donor, or with no more respondents than coefficients; and a covariate's level
#'   with one respondent.
#' * An item that was imputed from an earlier step whose variance cannot be carried, as listed
#'   above.
#' * `withReplicates()` on predictions, with a sampling fraction over 6%.
#' * `as.svrepdesign()`, unless every imputed value is a joint draw.
#'
#' A refusal gives way to a note on the result if the rows at fault hold under a tenth of the
#' weight, and could not move the estimate by a quarter of its standard error. That move is bounded
#' by supposing that all those rows err in one direction. A row's error is the root mean square
#' change in its influence value when it is given each respondent's value in turn, or the root mean
#' square influence value of the domain's rows if that is larger. A class with one donor then
#' borrows the spread of all the item's respondents. `withReplicates()` and [svyapply()] do not
#' weigh their rows in this way.
#'
#' @section A variable that was left out:
#' A complete variable that a statistic relates to an imputed item, and that is in neither the
#' outcome model nor the classes, is tested against the respondents' residuals, at the 1% level for
#' each item. If it predicts them, a warning says that the estimate is pulled towards no difference.
#' If not, the result notes what it assumes. The same goes for the cells of a crossed domain, and
#' for a regression's interactions. The test is a safety net: it misses most effects that
#' bias an estimate by under one standard error, so put every domain and regressor in the model.
#'
#' @section Limits:
#' All of this assumes that items are missing at random given the model's variables, and that the
#' model is right. In simulations:
#' * A class or level with two to ten respondents has a variance that is unsteady and too small.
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
#' # Two items with holes in different rows, and their association.
#' schools <- transform(apistrat, api00 = replace(api00, snum %% 4 == 0, NA),
#'                      meals = replace(meals, snum %% 3 == 0, NA))
#' design <- svydesign(~1, strata = ~stype, fpc = ~fpc, data = schools)
#' imp <- svyimpute_pmm(meals ~ api00 + ell, design, eligible = ~ !is.na(api00), seed = 1)
#' imp <- svyimpute_pmm(meals ~ ell, imp, eligible = ~ is.na(api00), seed = 1)
#' imp <- svyimpute_pmm(api00 ~ meals + ell, imp, seed = 1)
#' svyglm(api00 ~ meals, imp)
#' @name svyimpute_variance
NULL
