"""Every option of a run, with its default.

`minimize`, `Optimizer`, the flags and the problem file all take theirs from here. This module
imports nothing heavy, so that `--help` is quick.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any, NamedTuple, Self

INFERENCES = ("hybrid", "bayes", "mle")
SAMPLERS = ("quadrature", "nuts")
STRATEGIES = ("apcs0", "apcs1", "equal")
LANDSCAPES = ("single", "typical", "hidden")
ON_ERRORS = ("raise", "fail")


class Flag(NamedTuple):
    """How an option is typed. `kind` converts its text, or lists what it may be."""

    kind: Any
    help: str
    #: Its name as a flag and in a problem file, where that differs.
    alias: str = ""


def _typed(default: Any, *flag: Any) -> Any:
    return field(default=default, metadata={"flag": Flag(*flag)})


def count_or_word(text: str) -> str | int:
    return int(text) if text.isdigit() else text


def number_or_table(text: str) -> float | dict[str, float]:
    """Read `0.5`, or `mass=0.5,range=10`. A name may be a formula with commas."""
    if not re.fullmatch(r"([^=]+=[^=,]+(,|$))+", text):
        return float(text)
    return {name.strip(): float(n) for name, n in re.findall(r"([^=]+)=([^=,]+),?", text)}


@dataclass(frozen=True, kw_only=True)
class SearchOptions:
    """What `Optimizer` takes. `minimize` documents each."""

    x0: Any = None
    known: Any = None
    objective: str | None = None
    constraints: Any = None
    n_constraints: int = _typed(0, int, "how many constraint values follow the objective's")
    rng: Any = _typed(None, int, "makes the result repeatable", "seed")
    intervals: int = _typed(3, int, "intervals into which each range is cut")
    maximize: bool = _typed(False, bool, "look for the maximum")
    landscape: str = _typed(
        "typical", LANDSCAPES, "assume one basin, an ordinary function, or narrow, deep minima"
    )
    confidence: float | None = _typed(None, float, "stop once this sure of the result, as in 0.9")
    tolerance: Any = _typed(
        None,
        number_or_table,
        "with confidence: stop once this near the optimum; for a front, as in mass=0.5,range=10",
    )
    best_possible: float | None = _typed(None, float, "a value that cannot be beaten, such as 0")
    noisy: bool = _typed(False, bool, "optimize the mean over seeds")
    replications: int | None = _typed(None, int, "with noise: the fewest seeds for each point")
    asynchronous: bool = _typed(False, bool, "give a worker its next point as soon as it is free")
    checkpoint: Any = None
    same_objective: bool = False
    name: str = ""
    refine: bool = _typed(True, bool, "run the published method, without local search")
    n_initial: int | None = _typed(None, int, "size of the initial random sample")
    batch_size: int | None = _typed(None, int, "points asked for at once")
    strategy: str = _typed("apcs0", STRATEGIES, "how the budget is allocated")
    inference: str = _typed("hybrid", INFERENCES, "Bayes, maximum likelihood, or their hybrid")
    sampler: str = _typed("quadrature", SAMPLERS, "a fast table, or NUTS in PyMC")
    tail: str | int = _typed("auto", count_or_word, "lowest values to fit: auto, all or a number")
    priors: Any = None
    #: These are no options of users': what `least_squares` and `pareto` make of their own
    #: arguments, how a problem file judges known points, and what the command line adds to reports.
    misfit: Any = field(default=None, repr=False)
    objectives: Any = field(default=None, repr=False)
    rescore: Any = field(default=None, repr=False)
    source: Any = field(default=None, repr=False)

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> Self:
        """Return users' keyword arguments as options, or refuse an unknown one with a hint."""
        from bayes_lookahead.checks import suggestion

        names = [option.name for option in fields(cls) if option.name in DEFAULTS]
        for key in given.keys() - set(names):
            hint = suggestion("rng" if key == "seed" else key, names)
            if key in ("observed", "against", "sigma", "loss", "f_scale"):
                hint = " It is one of least_squares, and of Optimizer.least_squares."
            if key == "objectives":
                hint = " It is one of pareto, and of Optimizer.pareto."
            raise TypeError(f"There is no option {key!r}.{hint}")
        return cls(**given)


@dataclass(frozen=True, kw_only=True)
class Options(SearchOptions):
    """All options of `minimize`: those of `Optimizer`, and those about calling the objective."""

    args: Any = ()
    vectorized: bool = False
    workers: Any = _typed(1, int, "how many run at once, or -1 for one on each core")
    on_error: str = _typed("raise", ON_ERRORS, "stop at an error, or count a failed point")
    retries: int = _typed(0, int, "further tries of a point after an error")
    timeout: float | None = _typed(None, float, "seconds for one evaluation")
    max_time: float | None = _typed(None, float, "seconds after which no evaluation is started")
    callback: Any = None
    progress: bool | str | None = None


DEFAULTS = {o.name: o.default for o in fields(Options) if o.repr}
FLAGS: dict[str, Flag] = {o.name: o.metadata["flag"] for o in fields(Options) if o.metadata}
