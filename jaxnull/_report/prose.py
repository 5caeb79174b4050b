"""Results in plain words."""

import math

import numpy as np

from .comparison import Comparison, Comparisons

ONLY_ONE = "Only one matrix has these sums and constraints, so nothing can move and every p-value is 1."
EXACT_PAIRS = "The cells are independent, so the p-values are exact (Poisson-binomial) and need no draws."
NO_INDEX = "The index is 0/0 for {:,} pairs with an empty row. They have no p-value, and count as no test."
WHICH_AXIS = (
    'The matrix is square, so the values of {} may be of its rows or its columns. To label them, give axis="rows" or '
    'axis="columns".'
)
TWO_ROWS = (
    "With two rows, the sums fix their overlap, which leaves nothing for {} to find: p is 1, and the null sd is 0."
)
CONSTANT = (
    "Where {} is the same in every draw, its null sd is 0 and its effect size is undefined. The draws cannot tell "
    "whether it can never change, or only too rarely for them to show."
)
MISSING = (
    "Missing cells count as zeros in {}, in the observed matrix and in every draw alike. The p-values hold, but the "
    "values are not those of a complete matrix."
)

_LISTED = 20  # values of an array that a summary shows


def digits_for(value: np.ndarray, sd: np.ndarray) -> str:
    """Five significant digits, or as many as set a value apart from others within its sd."""
    if value != value or value == np.round(float(value)):
        return f"{float(value):.0f}"
    extra = math.ceil(math.log10(abs(float(value)) / sd)) + 3 if sd > 0 else 0
    return f"{value:.{min(max(5, extra), 15)}g}"


def p_text(p: np.ndarray) -> str:
    return f"{p:.3g}"


def describe_run(num_draws: int, num_chains: int, burn_in: int, thin: int, converged: bool) -> str:
    verdict = "The chains converged." if converged else "The chains did NOT converge."
    return f"{num_draws:,} draws from {num_chains:,} chains (burn-in {burn_in:,}, thinning {thin:,}). {verdict}"


def describe_independent(num_draws: int) -> str:
    return f"{num_draws:,} independent draws, made directly: no chain, pilot run or burn-in was needed."


def describe_null(null: str) -> list[str]:
    return [f"Null model: {null}."] * bool(null)


def describe_failure(reason: str, advice: str, exact: bool = False) -> str:
    effect = (
        "The exact p-values still hold, but they have little power, and the null mean, sd and effect size are biased."
    )
    return f"The chains have not converged: {reason}. {effect if exact else 'Do not rely on the result.'} {advice}"


def describe_stop(made: int, wanted: int, interrupted: bool) -> list[str]:
    cause = "It was interrupted" if interrupted else "Time ran out"
    return [
        f"{cause} after {made:,} of the {wanted:,} draws. The errors and the verdict are those of the draws made."
    ] * (made < wanted)


def describe_undefined(name: str, observed: np.ndarray, sometimes: int) -> list[str]:
    """`sometimes` values are defined for the observed matrix, but not for every draw."""
    never = np.count_nonzero(observed != observed)
    which = f"{never:,} of the {observed.size:,} values of {name} are" if observed.ndim else f"{name} is"
    some = f"{sometimes:,} of the values of {name} are" if observed.ndim else f"{name} is"
    return [
        *[f"{which} undefined (NaN) for the observed matrix, which leaves no p-value."] * bool(never),
        *[f"{some} undefined in some draws, and so compared with the other draws alone."] * bool(sometimes),
    ]


def describe_test(
    comparisons: Comparisons, num_draws: int, conclusive: bool, closing: list[str], corrected: dict[str, str]
) -> str:
    blocks = [
        _table(name, part, corrected[name]) if part.observed.ndim else _paragraph(name, part, num_draws, conclusive)
        for name, part in comparisons.items()
    ]
    return "\n\n".join([*blocks, "\n".join(closing)])


def _paragraph(name: str, r: Comparison, num_draws: int, conclusive: bool) -> str:
    side, p = ("high", r.p_greater) if r.p_greater < r.p_less else ("low", r.p_less)
    if not conclusive or math.isnan(p):
        reading = "No conclusion can be drawn."
    elif r.p_two_sided <= 0.05:
        reading = f"The observed value is unusually {side} under this null model (two-sided p ≤ 0.05)."
    else:
        reading = "The observed value is not unusual under this null model (two-sided p > 0.05)."
    if p * (num_draws + 1) < 1.5:
        reading += f" No draw was as {side}, so p is the smallest that this many draws can give."
    effect = "undefined" if math.isnan(r.ses) else f"{r.ses:+.2f}"
    lines = [
        f"{name}: observed {digits_for(r.observed, r.null_sd)}, null mean {digits_for(r.null_mean, r.null_sd)}, "
        f"null sd {r.null_sd:.3g}, effect size (SES) {effect}",
        f"p(greater) {p_text(r.p_greater)}, p(less) {p_text(r.p_less)}, two-sided {p_text(r.p_two_sided)}; "
        f"Monte Carlo error of the smaller {r.p_error:.2g}",
    ]
    if not math.isnan(r.rhat):
        lines.append(f"Effective sample size {r.ess:,.0f}, R-hat {r.rhat:.3f}")
    return "\n".join([*lines, reading])


def _table(name: str, r: Comparison, corrected: str) -> str:
    size, names = r.observed.size, r.names()
    shown = np.sort(np.lexsort((-np.abs(np.nan_to_num(r.ses.ravel())), r.p_two_sided.ravel()))[:_LISTED])
    width = max([8, *(len(names[k]) for k in shown)])
    lines = [
        f"{name}: {size:,} values; {np.sum(r.p_two_sided <= 0.05):,} have two-sided p ≤ 0.05, before any correction; "
        f"{corrected}.",
        ("label" if r.labels else "index").ljust(width)
        + "".join(f"{word:>12}" for word in ("observed", "null mean", "null sd", "SES", "p(greater)", "p(less)")),
    ]
    for k in shown:
        numbers = (
            each.flat[k] for each in (r.observed, r.null_mean, r.null_sd, np.round(r.ses, 2), r.p_greater, r.p_less)
        )
        lines.append(names[k].ljust(width) + "".join(f"{float(number):>12.5g}" for number in numbers))
    return "\n".join(lines + [f"These are the {_LISTED} with the smallest p."] * (size > _LISTED))


def describe_models(models: dict[str, Comparisons]) -> str:
    """A table for each statistic, with a line for each model."""
    width, blocks = max(*map(len, models), 10), []
    for name, first in next(iter(models.values())).items():
        parts = {model: each[name] for model, each in models.items()}
        head: tuple[str, ...]
        rows: list[tuple[str, ...]]
        if first.observed.ndim:
            head, rows = (
                ("values", "p(greater)≤.025", "p(less)≤.025"),
                [
                    (f"{r.ses.size:,}", *(f"{np.sum(p <= 0.025):,}" for p in (r.p_greater, r.p_less)))
                    for r in parts.values()
                ],
            )
        else:
            head, rows = (
                ("observed", "null mean", "null sd", "SES", "p(greater)", "p(less)"),
                [
                    (
                        *(digits_for(each, r.null_sd) for each in (r.observed, r.null_mean)),
                        f"{r.null_sd:.3g}",
                        f"{r.ses:+.2f}",
                        p_text(r.p_greater),
                        p_text(r.p_less),
                    )
                    for r in parts.values()
                ],
            )
        widths = [max(map(len, column)) + 2 for column in zip(head, *rows)]
        lines = (
            label.ljust(width) + "".join(map(str.rjust, row, widths))
            for label, row in zip(("null model", *parts), (head, *rows))
        )
        blocks.append("\n".join([name, *lines]))
    return "\n\n".join(blocks)
