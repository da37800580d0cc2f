"""What a referee should know, in a few plain sentences for each question."""

import math
from collections.abc import Mapping
from typing import Any

from jaxlife._core.errors import listed
from jaxlife.distributions.public.description import Check, in_words
from jaxlife.evidence.equivalents import Equivalents
from jaxlife.evidence.propriety import early_end
from jaxlife.inference.distances import LABELS
from jaxlife.inference.fit import Fit, analysis_of
from jaxlife.inference.goodness import GoodnessOfFit, criteria
from jaxlife.inference.limits.intervals import percent
from jaxlife.inference.ranking import Comparison, is_ranked
from jaxlife.simulation.results.experiment import TOLERATED_LOSS
from jaxlife.simulation.results.study import INTERVALS, Study, experiment_of

QUESTIONS = {
    "proper": "Is it a proper distribution?",
    "identifiable": "Is it identifiable?",
    "equivalents": "Is it a known family in disguise?",
    "rivals": "Does it beat its simpler rivals?",
    "coverage": "Do its intervals cover?",
}
# A smaller gap between two criteria is too small to choose by.
_CLEAR_GAP = 2.0
_SAME_AIC = 0.005  # as it is printed
_REJECTED = 0.05
# Bradley's liberal criterion: the share of misses is within half of what it should be.
_TOLERATED_MISSES = 0.5
# In Monte Carlo standard errors. It is above 2, since a study looks at many coverages.
_SIGNIFICANT = 3.0
_MOST_NAMED = 3


def on_propriety(check: Check, is_defective: bool) -> str:
    count = len(check.points)
    if faulty := [point for point in check.points if point["fault"]]:
        return (
            f"{'No' if len(faulty) == count else 'Not everywhere'}. At {len(faulty)} of the "
            f"{count} parameter values tried, it is not a distribution. For example, at "
            f"{in_words(faulty[0]['params'], 3)}, {faulty[0]['fault']}. Check the formula, and the "
            "ranges of its parameters."
        )
    if cut := [point for point in check.points if point["cut_short_at"] is not None]:
        return (
            f"Only if its support is cut short. At {len(cut)} of the {count} parameter values "
            "tried, the formula ends before the stated support does. For example, at "
            f"{in_words(cut[0]['params'], 3)}, it ends at x = {cut[0]['cut_short_at']:.3g}. With "
            "the support ended there, the density is never negative and integrates to 1. If that "
            "is not meant, give the ranges of the parameters."
        )
    cured = ", counting the units that never fail" * is_defective
    return (
        f"Yes, at all {count} parameter values tried. The density is never negative, and it "
        f"integrates to 1{cured}."
    )


def on_identifiability(found: Mapping[str, Any], count: int, fits: Mapping[str, Fit]) -> str:
    if held := found["to_fix"]:
        cause = (
            f"{listed(found['redundant'])} trade off with no change in the distribution"
            if len(found["redundant"]) > 1
            else f"{held[0]} has no effect on the distribution"
        )
        return (
            f"No, the model is not identifiable: {cause}, so no data can estimate more than "
            f"{count - len(held)} of its {count} parameters. Fixing {listed(held)} would remove "
            "the redundancy."
        )
    if twins := found["twins"]:
        sentences = [
            f"Not everywhere. The values {in_words(twins[0], 3)} give the same distribution as "
            f"{in_words(twins[1], 3)}, so the parameters need a constraint to be unique."
        ]
    else:
        sentences = [
            "Yes, as far as numerical checks can show. No parameter is redundant, and a search "
            "at a few values found no others that give the same distribution."
        ]
    sentences += [
        f"But at {in_words(values, 4)} the information is singular, so the usual theory of "
        "estimates fails there."
        for values in found["singular_at"]
    ]
    if tangled := [name for name, fit in fits.items() if fit.status == "not_identifiable"]:
        sentences.append(f"The data in {listed(tangled)} cannot tell some parameters apart.")
    if flat := [name for name, fit in fits.items() if "nearly_flat" in fit.cautions]:
        sentences.append(
            f"On {listed(flat)} the likelihood is nearly flat, so the estimates are loose."
        )
    return " ".join(sentences)


def on_equivalents(found: Equivalents) -> str:
    caveat = "This is numerical evidence, and not a proof."
    if same := found.same:
        others = f" It also matches {_some(same[1:])}." if same[1:] else ""
        return f"Yes. It matches {same[0]}, with other parameters.{others} {caveat}"
    if larger := [match["family"] for match in found.matches]:
        return (
            f"It is none of the {len(found.tried)} families tried, but it is a special or limiting "
            f"case of {_some(larger)}. {caveat}"
        )
    return f"None of the {len(found.tried)} families tried matches it. {caveat}"


def _some(names: list[str]) -> str:
    rest = len(names) - _MOST_NAMED
    return listed([*names[:_MOST_NAMED], f"{rest} more"] if rest > 0 else names)


def on_rivals(name: str, own: Fit, ranking: Comparison, gof: GoodnessOfFit | None) -> str:
    """For the data set of that name."""
    rivals = [fit for fit in ranking if fit is not own and is_ranked(fit)]
    if own.data is not None and not own.data.event[own.data.weight > 0].any():
        return f"On {name}, this could not be judged, since no unit failed."
    if not is_ranked(own):
        state = listed([own.status] * (not own.converged) or own.cautions).replace("_", " ")
        best = f" The best rival is {rivals[0].model}." if rivals else ""
        return f"On {name}, no: its fit is marked {state}, and cannot be ranked.{best}"
    sentences = [f"On {name}, {_standing(own, rivals)}"]
    if analysis_of(own).attained and (end := early_end(own.distribution)) is not None:
        sentences.append(
            f"At the model's fit, its formula cuts the support short at x = {end:.3g}."
        )
    if own.status == "boundary":
        limit = f", where it becomes {own.limiting_model}" if own.limiting_model else ""
        sentences.append(f"The model's best fit lies at a boundary{limit}.")
    elif analysis_of(own).optima.saw_spike[0]:
        sentences.append(
            "The model's likelihood is unbounded, so its fit is the best regular maximum."
        )
    # One test, chosen beforehand, so that its level holds.
    test = next((key for key in ("ad", "cvm") if gof and key in gof.p_values), None)
    if gof and test:
        verdict = "rejects" if (p := gof.p_values[test]) < _REJECTED else "does not reject"
        sentences.append(f"The bootstrap {LABELS[test]} test {verdict} the model (p = {p:.2g}).")
    return " ".join(sentences)


def _standing(own: Fit, rivals: list[Fit]) -> str:
    if not rivals:
        return "there is no fitted rival to compare it with."
    # One of its own size that fits better is as good a reason not to use it.
    simpler = [fit for fit in rivals if fit.n_parameters <= own.n_parameters]
    best = (simpler or rivals)[0]
    gap, count = best.aic - own.aic, best.n_parameters
    size = f"{count} parameter{'s' * (count != 1)} against {own.n_parameters}"
    rival = f"the best rival{' that is no larger' * bool(simpler)}, {best.model} ({size})"
    if gap < _SAME_AIC:
        lead = f"has an AIC lower by {-gap:.2f}" if gap <= -_SAME_AIC else "has the same AIC"
        return f"no: {rival}, {lead}{', which is a small gap' * (_SAME_AIC <= -gap < _CLEAR_GAP)}."
    if gap < _CLEAR_GAP:
        text = f"not clearly: its AIC is only {gap:.2f} below that of {rival}."
    else:
        text = f"yes: its AIC is {gap:.2f} below that of {rival}."
    if (behind := own.aic - rivals[0].aic) > 0:
        return f"{text} But {rivals[0].model}, which is larger, has an AIC lower by {behind:.2f}."
    by_bic = min([own, *rivals], key=lambda fit: criteria(analysis_of(fit))["bic"])
    return text if by_bic is own else f"{text} But BIC prefers {by_bic.model}."


def on_coverage(study: Study) -> str:
    """Of maximum likelihood, or else of the first method, and over all the truths."""
    experiment = experiment_of(study)
    design = experiment.design
    method = "mle" if "mle" in design.fitted_by else design.fitted_by[0]
    rows = [row for row in study.summary() if row.get("method", method) == method]
    has_truths = len(design.truths) > 1
    known = [row for row in rows if not math.isnan(row["coverage"])]
    kind = "credible" if method == "bayes" else INTERVALS[design.interval]
    subject = f"{percent(design.level)} {kind} intervals" + f" by {method}" * (method != "mle")
    sentences = [
        _coverage(known, design.level, subject, has_truths) if known else "There are none to judge."
    ]
    if lacking := [n for n in design.quantities if all(row["parameter"] != n for row in known)]:
        sentences.append(f"No fit gave an interval for {listed(lacking)}.")
    lost, size, truth = max(
        (1 - experiment.used(index).mean(), run.size, run.truth)
        for index, run in enumerate(design.runs)
        if run.method == method
    )
    if lost > TOLERATED_LOSS:
        under = f" under set {truth + 1}" * has_truths
        sentences.append(
            f"At n = {size}{under}, {lost:.0%} of the samples gave no estimate, and are left out."
        )
    return " ".join(sentences)


def _coverage(
    rows: list[dict[str, Any]], level: float, subject: str, has_truths: bool = False
) -> str:
    tolerance = _TOLERATED_MISSES * (1 - level)

    def noise(row: dict[str, Any]) -> float:
        return _SIGNIFICANT * math.sqrt(level * (1 - level) / row["used"])

    def instance(row: dict[str, Any]) -> str:
        truth = f" under set {row['truth_index'] + 1}" if has_truths else ""
        return (
            f"{row['coverage']:.1%} (Monte Carlo error {row['coverage_mcse']:.1%}) for the "
            f"parameter {row['parameter']} at n = {row['n']}{truth}"
        )

    def lowest(among: list[dict[str, Any]]) -> dict[str, Any]:
        return min(among, key=lambda row: row["coverage"])

    short = [row for row in rows if level - row["coverage"] > max(tolerance, noise(row))]
    largest = max(row["n"] for row in rows)
    if lasting := [row for row in short if row["n"] == largest]:
        text = f"No. The coverage of the {subject} is as low as {instance(lowest(short))}"
        if lowest(short) in lasting:
            return f"{text}, the largest size."
        return f"{text}, and is still {instance(lowest(lasting))}."
    if short:
        return (
            f"Not in small samples. The coverage of the {subject} is as low as "
            f"{instance(lowest(short))}. Above n = {max(row['n'] for row in short)}, no shortfall "
            "shows."
        )
    low, high = (f"{pick(row['coverage'] for row in rows):.1%}" for pick in (min, max))
    span = f"The coverage of the {subject} " + (
        f"is {low}" if low == high else f"runs from {low} to {high}"
    )
    if max(map(noise, rows)) > 2 * tolerance or level - lowest(rows)["coverage"] > tolerance:
        return f"Too few fits to tell. {span}, and none falls short by more than chance allows."
    if any(row["coverage"] - level > max(tolerance, noise(row)) for row in rows):
        return f"Yes, though some are wider than they need be. {span}."
    return f"Yes. {span}."
