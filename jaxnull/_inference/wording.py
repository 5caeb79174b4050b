"""Results in plain words."""

import math
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from .result import NullTestResult

_LISTED = 20  # values of an array that a summary shows


def digits_for(value: float, sd: float) -> str:
    """Five significant digits, or as many as set a value apart from others within its sd."""
    if value == round(value):
        return f"{value:.0f}"
    extra = math.ceil(math.log10(abs(value) / sd)) + 3 if sd > 0 else 0
    return f"{value:.{min(max(5, extra), 15)}g}"


def p_text(p: float) -> str:
    return f"{p:.3g}"


def describe_run(num_draws: int, num_chains: int, burn_in: int, thin: int, converged: bool) -> str:
    verdict = "The chains converged." if converged else "The chains did NOT converge."
    return f"{num_draws:,} draws from {num_chains:,} chains (burn-in {burn_in:,}, thinning {thin:,}). {verdict}"


def describe_test(result: "NullTestResult") -> str:
    blocks = [_table(part) if np.ndim(part.observed) else _paragraph(part) for part in result._parts().values()]
    run = []
    if result.exact and result.monitors:
        run = [f"Besag–Clifford exact p-values from {result.num_draws:,} runs of {result.burn_in:,} steps."]
    elif result.monitors:
        run = [describe_run(result.num_draws, result.num_chains, result.burn_in, result.thin, result.converged)]
    return "\n\n".join([*blocks, "\n".join([*run, *result.notes])])


def _paragraph(r: "NullTestResult") -> str:
    side, p = ("high", r.p_greater) if r.p_greater < r.p_less else ("low", r.p_less)
    if not (r.converged or r.exact):
        reading = "No conclusion can be drawn."
    elif r.p_two_sided <= 0.05:
        reading = f"The observed value is unusually {side} under this null model (two-sided p ≤ 0.05)."
    else:
        reading = "The observed value is not unusual under this null model (two-sided p > 0.05)."
    if p * (r.num_draws + 1) < 1.5:
        reading += f" No draw was as {side}, so p is the smallest that this many draws can give."
    effect = "undefined" if math.isnan(r.ses) else f"{r.ses:+.2f}"
    lines = [
        f"{r.name}: observed {digits_for(r.observed, r.null_sd)}, null mean {digits_for(r.null_mean, r.null_sd)}, "
        f"null sd {r.null_sd:.3g}, effect size (SES) {effect}",
        f"p(greater) {p_text(r.p_greater)}, p(less) {p_text(r.p_less)}, two-sided {p_text(r.p_two_sided)}; "
        f"Monte Carlo error of the smaller {r.p_error:.2g}",
    ]
    if not math.isnan(r.rhat):
        lines.append(f"Effective sample size {r.ess:,.0f}, R-hat {r.rhat:.3f}")
    return "\n".join([*lines, reading])


def _table(r: "NullTestResult") -> str:
    size = r.observed.size
    lines = [
        f"{r.name}: {size:,} values; {np.sum(r.p_two_sided <= 0.05):,} have two-sided p ≤ 0.05, before any correction.",
        f"{'index':>12}{'observed':>12}{'null mean':>12}{'null sd':>12}{'p(greater)':>12}{'p(less)':>12}",
    ]
    for flat in np.sort(np.argsort(r.p_two_sided.ravel(), kind="stable")[:_LISTED]):
        index = tuple(map(int, np.unravel_index(flat, r.observed.shape)))
        numbers = (each[index] for each in (r.observed, r.null_mean, r.null_sd, r.p_greater, r.p_less))
        lines.append(f"{list(index)!s:>12}" + "".join(f"{float(number):>12.5g}" for number in numbers))
    return "\n".join(lines + [f"These are the {_LISTED} with the smallest p."] * (size > _LISTED))
