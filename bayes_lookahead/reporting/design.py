"""Designs in words: their parameters, those without effect, and the best under each option."""

from itertools import groupby
from typing import NamedTuple

import numpy as np

from bayes_lookahead.checks import counted, listed, percent
from bayes_lookahead.reporting.text import aligned, joined, number, point_text
from bayes_lookahead.result import Result, by_option
from bayes_lookahead.result.effects import NoEffect
from bayes_lookahead.space import option_text, span_text

#: A table has at most so many options of one Choice.
MAX_OPTIONS = 8
#: Why an option has no value, given the count of its evaluations.
NO_VALUE = {
    by_option.DROPPED: "dropped after {}, with no estimate of its mean",
    by_option.INFEASIBLE: "no feasible design in {}",
    by_option.FAILED: "{} failed, and none worked",
    by_option.UNTRIED: "never tried",
}


def effect_note(found: NoEffect) -> str:
    return "no effect seen" if found.small else "no effect"


def design_text(run: Result, x: np.ndarray, digits: int = 6, without: str = "") -> str:
    """Return every parameter that exists at `x`, with a note on each that has no effect there."""
    idle = run.comparisons.without_effect(x)
    return ", ".join(
        f"{name} = {number(value, digits)}"
        + (f" ({effect_note(idle[name])})" if name in idle else "")
        for name, value in run.space.mapping(x).items()
        if name != without
    )


def no_effect(run: Result) -> list[str]:
    """Return sentences on the parameters without effect at the best point, with the evidence."""
    outputs = run.quantity if run.quantity != "value" else "the value"
    outputs += " or any constraint" if len(run.constr) else ""
    groups: dict[tuple[str, bool], list[str]] = {}
    for name, found in run.effects.items():
        groups.setdefault((point_text(found.under, 3), found.small), []).append(name)
    sentences = []
    for (under, small), names in groups.items():
        found = run.effects[names[0]]
        one = len(names) == 1
        has = ("has" if one else "have") + (" shown" if small else "")
        text = f"{listed(names, 10)} {has} no effect on {outputs}{under and ' with '}{under}"
        if small:
            text += ", though only small changes were tried"
        elif one and run.space.names.index(names[0]) not in run.space.choices:
            text += (
                f", in {counted(found.changes, 'change')} from {span_text(found.low, found.high)}"
            )
        sentences.append(f"{text}.")
    return sentences


def only_constrained(run: Result) -> list[str]:
    """Return the parameters that have changed a constraint, and never the objective."""
    found = run.comparisons.without_effect(run.point, objective_only=True)
    return [name for name in found if name not in run.effects]


def claimed(run: Result) -> list[int]:
    """Return the axes that claims are made about: those that exist and may have an effect."""
    names = run.space.free_names
    return [d for d, name in enumerate(names) if name in run.params and name not in run.effects]


def box_text(run: Result) -> str:
    space = run.space
    bounds = space.box_bounds(run.cell)
    shown = space.free[claimed(run)]
    return joined([f"{space.names[i]} {space.span(i, *bounds[i])}" for i in shown])


def box_chance(run: Result) -> str:
    """Return `p_correct`. Without the parameters that have no effect, it is a lower limit."""
    chance = percent(run.p_correct, run.certain)
    return f"at least {chance}" if run.effects and 0.005 < run.p_correct < 0.995 else chance


class OptionRow(NamedTuple):
    """One option, as text. `design` says why, where it has no value."""

    option: str
    chance: str
    value: str
    evaluations: str
    design: str
    best: bool


class OptionTable(NamedTuple):
    choice: str
    rows: list[OptionRow]
    left_out: int


def _row(run: Result, one: by_option.Option, best: str) -> OptionRow:
    if one.x is None or one.status in NO_VALUE:
        design = NO_VALUE[one.status].format(counted(one.evaluations, "evaluation"))
    elif one.status == by_option.BEST:
        design = best
    else:
        design = design_text(run, one.x, 4, one.choice)
    return OptionRow(
        option_text(one.option),
        "" if np.isnan(one.probability) else percent(one.probability, run.certain),
        "" if np.isnan(one.value) else number(one.value, 5),
        f"{one.evaluations:,}",
        design,
        one.status == by_option.BEST,
    )


def option_tables(run: Result, best: str) -> list[OptionTable]:
    """Return a table for each Choice that matters, with its likeliest options.

    `best` stands in the place of the best option's design.
    """
    tables = []
    for choice, group in groupby(by_option.options(run), lambda one: one.choice):
        if choice not in run.effects:
            every = list(group)
            chances = [np.inf if o.status == by_option.BEST else o.probability for o in every]
            shown = sorted(np.argsort(np.negative(chances), kind="stable")[:MAX_OPTIONS])
            rows = [_row(run, every[k], best) for k in shown]
            tables.append(OptionTable(choice, rows, len(every) - len(rows)))
    return tables


def options_text(run: Result, chance: str, value: str, best: str) -> str:
    """Return the best design under each option, in aligned columns with these headings."""
    rows = []
    for table in option_tables(run, best):
        rows.append([table.choice, chance, value, ""])
        rows += [[f"  {r.option}", r.chance or "-", r.value or "-", r.design] for r in table.rows]
        if table.left_out:
            rows.append([f"  {table.left_out} more", "", "", "see by_option"])
    return aligned(rows)
