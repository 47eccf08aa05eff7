"""`Optimizer`: ask for points, evaluate them wherever you like, and tell the values."""

import numbers
import warnings
from collections import Counter, OrderedDict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import islice
from types import MappingProxyType
from typing import Any, Self

import numpy as np

from bayes_lookahead import checks
from bayes_lookahead.errors import BadValueError, CheckpointError, NoiseWarning, RefusedError
from bayes_lookahead.evaluation.measurements import WrongLength, check_parameters, misfit_of
from bayes_lookahead.evaluation.named import NamedOutputs, with_formulas
from bayes_lookahead.evaluation.objective import Trial
from bayes_lookahead.evaluation.values import read_out
from bayes_lookahead.inference.residuals.misfit import MAX_KEPT
from bayes_lookahead.options import SearchOptions
from bayes_lookahead.result import Result, result_of
from bayes_lookahead.search.engine.objectives import Objectives
from bayes_lookahead.search.engine.settings import SEVERAL_MINIMA, Settings
from bayes_lookahead.search.engine.trials import Readout, StoredTrial
from bayes_lookahead.search.observed import point_search, resolve
from bayes_lookahead.search.past import RESUME_CHECK, Evaluation, Past
from bayes_lookahead.search.session import Session
from bayes_lookahead.space import Space, constraints
from bayes_lookahead.storage import pickled
from bayes_lookahead.storage.journal import Journal
from bayes_lookahead.storage.known import read_known
from bayes_lookahead.storage.objective_check import ObjectiveCheck
from bayes_lookahead.storage.resume import resume
from bayes_lookahead.storage.upgrade import upgraded_state

#: An error message is cut to this many characters, from its middle.
MESSAGE_LENGTH = 2000
#: A run that ends with this many values, all of them equal, warns of it.
LEVEL_VALUES = 5
#: A fit stops if this many responses, and most of all so far, have the same wrong length.
WRONG_LENGTHS = 5


def _check_memory(points: int, size: int) -> None:
    if points * size > MAX_KEPT:
        raise BadValueError(
            f"A fit keeps at most {MAX_KEPT:,} residuals, so with {size:,} for each evaluation the "
            f"budget can be at most {MAX_KEPT // size:,}."
        )


def _problem_in(
    header: dict[str, Any], settings: Settings, own: list[dict[str, Any]]
) -> tuple[Space, NamedOutputs | None]:
    """Return a pickled run's space, and how its outputs are read. Its formulas are parsed again."""
    formulas = header.get("source", {}).get("formulas", {})
    given = SearchOptions(
        objective=formulas.get("objective"),
        objectives=settings.objectives,
        constraints=[*map(constraints.restore, own), *formulas.get("constraints", ())],
    )
    given, outputs = with_formulas(Space.restore(header["space"]).parameters, given)
    return Space.restore(header["space"], given.constraints), outputs


def _keys(pending: pickled.Pending) -> dict[int, Any]:
    return {number: stored and stored.key for number, stored in pending.items()}


def _id_of(trial: Any) -> int:
    number = trial.id if isinstance(trial, Trial) else trial
    if not isinstance(number, int | np.integer):
        raise TypeError(f"tell takes a trial from ask(), or its id, not {trial!r}.")
    return int(number)


class Optimizer:
    """The search as ask and tell, for evaluations that you run yourself.

    The result depends only on the values that you tell, and not on their order or timing. The
    exception is `asynchronous=True`, where each value at once frees a place for a new trial.

    Parameters
    ----------
    bounds, budget
        As in `minimize`.
    **options
        Those of `minimize`, except those about calling the objective, such as `workers`.

    Examples
    --------
    >>> optimizer = Optimizer([(-1, 2)] * 2, budget=200, rng=0)
    >>> while not optimizer.done:
    ...     for trial in optimizer.ask():
    ...         optimizer.tell(trial, trial.x @ trial.x)
    >>> optimizer.result().fun < 1e-10
    True
    """

    #: The repeat that must confirm a checkpoint's objective before the run goes on.
    _check: ObjectiveCheck | None = None
    #: What it has warned of.
    _noted: frozenset[str] = frozenset()
    #: Trials that a search handed out before it was replaced. The new one's ids follow theirs.
    _earlier: pickled.Pending = MappingProxyType({})
    _journal: Journal | None = None
    _closed = False

    def __init__(self, bounds: Any, budget: int, **options: Any) -> None:
        self._begin(bounds, budget, SearchOptions.of(options), None)

    @classmethod
    def least_squares(
        cls,
        bounds: Any,
        budget: int,
        observed: Any = None,
        against: Any = None,
        sigma: Any = None,
        *,
        loss: str = "linear",
        f_scale: float = 1.0,
        likelihood: str = "normal",
        scatter: str = "shared",
        **options: Any,
    ) -> Self:
        """Return an optimizer for a fit, which is told arrays. See `least_squares`."""
        misfit = misfit_of(observed, against, sigma, loss, f_scale, likelihood, scatter)
        optimizer = cls.__new__(cls)
        given = replace(SearchOptions.of(options), misfit=misfit)
        cls._begin(optimizer, bounds, budget, given, None)
        return optimizer

    @classmethod
    def pareto(
        cls, bounds: Any, budget: int, objectives: Mapping[str, str], **options: Any
    ) -> Self:
        """Return an optimizer for several objectives, which is told dicts. See `pareto`."""
        optimizer = cls.__new__(cls)
        given = replace(SearchOptions.of(options), objectives=Objectives.checked(objectives))
        cls._begin(optimizer, bounds, budget, given, None)
        return optimizer

    def _begin(self, bounds: Any, budget: int, options: SearchOptions, workers: int | None) -> None:
        """Check the arguments, and start a session or resume it from the checkpoint."""
        budget = checks.whole("budget", budget, 1, checks.MAX_BUDGET)
        options, self._outputs = with_formulas(bounds, options)
        space = Space(bounds, options.intervals, options.constraints, options.x0)
        check_parameters(space, options.misfit)
        settings = resolve(space, budget, options, workers or 1)
        if len(space.starts) > settings.points(budget):
            raise ValueError(
                f"x0 has {len(space.starts)} points, too many for a budget of {budget}."
            )
        self._asynchronous = checks.flag("asynchronous", options.asynchronous)
        known, self._doubtful = read_known(options.known, space, settings, options.rescore)
        _check_memory(budget + len(known.x), point_search(settings).response_size(settings, known))
        #: How often a fit's model has given each wrong length.
        self._wrong: Counter[str] = Counter()
        self._name = checks.printable(str(options.name))
        self._source = options.source
        try:
            if options.checkpoint is None:
                session = Session(space, settings, known, Past([budget]))
            else:
                self._journal = Journal(options.checkpoint)
                session = resume(self._journal, space, budget, options, workers or 1, known)
            self._take_up(session)
            self._set_slots(workers or options.batch_size or session.settings.batch_size)
            self._plan_check(checks.flag("same_objective", options.same_objective))
        except BaseException:
            self.close()
            raise
        self._settle()

    def _plan_check(self, vouched: bool) -> None:
        """Settle whether a checkpoint's objective must be confirmed, or the user has done that."""
        if not (journal := self._journal):
            return
        check = self._due_check(journal) if self._session.told else None
        if check and vouched:
            journal.write({"objective": None})
        elif check and self._affordable > 0:
            self._check = check
            return
        elif check and check.changed:
            raise check.unaffordable()
        journal.accept()

    def _due_check(self, journal: Journal) -> ObjectiveCheck | None:
        return ObjectiveCheck.when_due(journal, self._session)

    def _ask_check(self, check: ObjectiveCheck) -> bool:
        """Note in the file that the repeat is handed out, if the budget has room for it.

        The open trials may be under way, from before the file was reopened.
        """
        journal = check.journal
        journal.accept()
        if journal.history.repeating:
            return True
        if self._affordable <= len(self._session.trials.open):
            return False
        journal.write({"repeat": check.trial.key})
        return True

    def _confirm(self, check: ObjectiveCheck, readout: Readout) -> None:
        """Take the outcome of the repeat. It counts against the budget, unless it is refused."""
        self._out.discard(check.trial.id)
        if check.is_lost(readout):
            check.losses += 1
            if check.losses > 1:
                raise check.outage(readout)
            return  # It is handed out once more.
        check.judge(readout)
        self._check = None
        evaluation = Evaluation.of(check.trial, readout)._replace(origin=RESUME_CHECK)
        self._session.note_unasked(evaluation)
        check.journal.add(evaluation)
        check.journal.write_if_room({"objective": None})

    def _take_up(self, session: Session) -> None:
        self._session = session
        #: How many trials have been looked at, to queue those that are open.
        self._numbered = len(session.trials)
        #: The ids of the open trials that are yet to be handed out, and of those that have been.
        self._waiting: OrderedDict[int, None] = OrderedDict.fromkeys(session.trials.open)
        self._out: set[int] = set()

    def _set_slots(self, count: int) -> None:
        """Keep `count` trials open from now on, if the run is asynchronous."""
        session = self._session
        size = int(count) if self._asynchronous else 0
        if size != session.slots and not session.done:
            if self._journal:
                self._journal.write({"slots": size})
            session.set_slots(size)

    @property
    def done(self) -> bool:
        """True once nothing is left to ask or to tell."""
        return self._session.done and not (self._check or any(self._earlier.values()))

    @property
    def pending(self) -> list[Trial]:
        """The trials that were handed out and are not told yet."""
        out = sorted(self._handed_out().items())
        return [Trial.of(stored, self._session.space, number) for number, stored in out if stored]

    def _handed_out(self) -> dict[int, StoredTrial | None]:
        """Return the trials that are under way, by the ids that the user has."""
        own = {number + len(self._earlier): self._session.trials[number] for number in self._out}
        return {**self._earlier, **own}

    @property
    def _affordable(self) -> int:
        return self._session.budget - self._session.told - len(self._out)

    def _trial(self, number: int) -> Trial:
        session = self._session
        return Trial.of(session.trials[number], session.space, number + len(self._earlier))

    def ask(self, n: int | None = None) -> list[Trial]:
        """Return new trials to evaluate.

        Parameters
        ----------
        n : int, optional
            The most to return. By default, all that are ready.

        Returns
        -------
        list of Trial
            Each has `id`, `x`, `params` and `seed`. The list is empty when the run is done, or when
            it waits for `pending` trials. After a checkpoint is reopened, it may hold just one
            trial that was told before, to confirm that the objective is the same.
        """
        count = min(len(self._waiting), max(self._affordable, 0))
        if slots := self._session.slots:  # The first sample is opened whole.
            count = min(count, max(slots - len(self._out), 0))
        if n is not None:
            count = min(count, checks.whole("n", n, 1))
        if any(self._earlier.values()):
            return []
        if check := self._check:
            if check.trial.id in self._out:
                return []
            self._reserve(1)
            if self._ask_check(check):
                self._out.add(check.trial.id)
                return [self._trial(check.trial.id)]
            self._check = None
            self._settle()
        self._reserve(count)
        asked = list(islice(self._waiting, count))
        for number in asked:
            del self._waiting[number]
        self._out.update(asked)
        return [self._trial(number) for number in asked]

    def _reserve(self, count: int) -> None:
        """Make sure that the checkpoint has room on the disk for `count` more evaluations."""
        if self._journal and count:
            self._check_open()
            numbers = len(self._session.space.names) + self._session.settings.n_constraints
            self._journal.reserve(count * Journal.room(numbers, self._session.response_size))

    def tell(
        self, trial: Trial | int | Sequence[Trial | int], value: Any, *, error: str = ""
    ) -> None:
        """Give the value of a trial, or the values of several.

        Parameters
        ----------
        trial : Trial, int, or a list of them
            A trial from `ask`, or its id.
        value : float, or a list with one for each trial
            NaN marks a failed point. With `n_constraints` it is a pair `(value, [g1, ...])`, with
            `objective` a dict, and in a fit an array.
        error : str
            Why the point failed, for the report.

        Raises
        ------
        TypeError, ValueError
            If a value is refused. Its trial stays pending, and the other values are kept.
        CheckpointError
            If a trial that was repeated as a check differs from its value in the checkpoint.
        """
        self._check_open()
        if isinstance(trial, Trial | numbers.Integral):
            trials = [trial]
            values = [value]
        elif np.iterable(trial) and np.iterable(value):
            trials = list(trial)  # type: ignore[arg-type]
            values = list(value)
        else:
            raise TypeError("tell takes a trial from ask() and its value, or a list of each.")
        if len(trials) != len(values):
            raise ValueError(f"tell got {len(trials)} trials but {len(values)} values.")
        refused = []
        for one, given in zip(trials, values, strict=True):
            try:
                if _id_of(one) in self._earlier:
                    self._record_earlier(one, given, error)
                else:
                    self._record(self._find(one), given, error)
            except (TypeError, ValueError, CheckpointError) as problem:
                refused.append(problem)
        self._settle()
        if refused:
            raise refused[0]
        self._check_refusal()

    def _check_open(self) -> None:
        if self._closed and not self.done:
            raise CheckpointError(
                "This optimizer's checkpoint is closed. Open a new Optimizer on it."
            )

    def _read(self, stored: StoredTrial, value: Any, error: str) -> Readout:
        """Check what the objective returned for a trial."""
        session = self._session
        size = session.response_size
        try:
            if self._outputs:
                value = self._outputs.read(value, session.space.mapping(stored.x))
            readout = read_out(value, session.settings, size, session.space, stored.x)
        except BadValueError as problem:
            problem.x = session.space.public(stored.x)
            problem.args = (f"At {session.space.point_text(stored.x)}: {problem}",)
            raise
        if isinstance(readout.error, WrongLength):
            self._wrong[readout.error] += 1
        if not (error or readout.error):
            return readout
        error = checks.printable(str(error or readout.error))
        if len(error) > MESSAGE_LENGTH:
            error = f"{error[: MESSAGE_LENGTH // 2]} … {error[-MESSAGE_LENGTH // 2 :]}"
        return readout._replace(error=error)

    def _find(self, trial: Any) -> StoredTrial:
        """Return the open trial that a user means, or refuse it."""
        session = self._session
        given = _id_of(trial)
        number = given - len(self._earlier)
        if 0 <= number < len(session.trials):
            stored = session.trials[number]
            self._check_point(trial, stored)
            check = self._check if self._check and stored is self._check.trial else None
            if check and (number in self._out or check.journal.history.repeating):
                return stored
            if stored.readout is not None:
                raise ValueError(f"Trial {given} was told before.")
            # One that still waits may have been handed out before the checkpoint was reopened.
            if number in self._out or self._affordable > 0:
                return stored
        raise ValueError(f"There is no trial {given}: tell only what ask() handed out.")

    def _check_point(self, trial: Any, stored: StoredTrial) -> None:
        if isinstance(trial, Trial) and not trial.is_at(self._session.space, stored.x, stored.seed):
            raise ValueError(f"Trial {trial.id} is another Optimizer's: ours is another point.")

    def _record_earlier(self, trial: Any, value: Any, error: str) -> None:
        """Take the value of a trial that this search did not ask for, and begin one that has it."""
        number = _id_of(trial)
        stored = self._earlier[number]
        if not (stored or isinstance(trial, Trial)):
            raise ValueError(f"The pickle lacks trial {number}'s point. Tell the Trial itself.")
        stored = stored or trial.stored("pending")
        self._check_point(trial, stored)
        past = self._session.past()
        past.replay.append(Evaluation.of(stored, self._read(stored, value, error)))
        others = self._handed_out()
        del others[number]
        self._restart(past, others, self._session.slots)

    def _restart(self, past: Past, pending: pickled.Pending, slots: int) -> None:
        """Begin a new search that knows the past. It waits for the `pending` trials."""
        session = self._session
        self._earlier = pending
        self._take_up(Session(session.space, session.declared, session.known, past.restarted()))
        self._set_slots(slots)

    def _record(self, stored: StoredTrial, value: Any, error: str) -> None:
        """Write one value to the checkpoint, and pass it to the session."""
        session = self._session
        readout = self._read(stored, value, error)
        if self._check and stored is self._check.trial:
            self._confirm(self._check, readout)
            return
        self._waiting.pop(stored.id, None)
        self._out.discard(stored.id)
        try:
            if self._journal:
                self._journal.add(Evaluation.of(stored, readout))
        finally:
            session.note(stored, readout)
        session.advance()
        if session.response_size and not session.done:
            self._check_lengths(readout.error)

    def _check_refusal(self) -> None:
        if refusal := self._session.search.refusal:
            raise RefusedError(f"{refusal} Then start a new run.")

    def _check_lengths(self, error: str) -> None:
        """Stop a fit that cannot go on. The evaluation that shows it is kept."""
        session = self._session
        _check_memory(session.budget + len(session.known.x), session.response_size)
        if self._wrong[error] < WRONG_LENGTHS:
            return
        right = sum(trial.told.response is not None for trial in session.trials.finished())
        if self._wrong[error] > right:
            raise BadValueError(
                f"{error} So it did at {self._wrong[error]} points. It must return one value for "
                "each measurement, and NaN where it fails."
            )

    def _settle(self) -> None:
        """Queue the session's new trials, and warn once of what the search has noticed."""
        session = self._session
        if self._numbered == len(session.trials) and not session.done and not session.slots:
            return
        for trial in session.trials[self._numbered :]:
            if trial.readout is None:
                self._waiting[trial.id] = None
        self._numbered = len(session.trials)
        if self.done:
            self.close()
            self._warn_if_level()
        search = session.search
        if session.faults:
            text = f"The search restarted after an internal error: {session.faults[0]}."
            self._warn_once("fault", f"{text} No evaluation is lost.", RuntimeWarning, 1)
        if search.bound.beaten:
            self._warn_once(
                "bound",
                f"The objective gave {session.sign * search.archive.best!r}, which beats "
                f"best_possible={session.settings.best_possible!r}. The run goes on without that "
                "bound. Check it, the objective and the direction.",
            )
        if search.landscape != session.settings.landscape:
            self._warn_once("landscape", SEVERAL_MINIMA)
        if session.noise:
            self._warn_once(
                "noise",
                f"{session.noise.describe(session.sign)} So the run goes on as a noisy one, and "
                "optimizes the mean. Give the objective a seed argument and pass noisy=True to "
                "let common seeds cancel some of the noise.",
                NoiseWarning,
            )

    def _warn_once(
        self, topic: str, text: str, category: type[Warning] = UserWarning, stacklevel: int = 4
    ) -> None:
        if topic not in self._noted:
            self._noted |= {topic}
            warnings.warn(text, category, stacklevel=stacklevel)

    def _warn_if_level(self) -> None:
        session = self._session
        search = session.search
        good = np.count_nonzero(session.search.archive.values.all < np.inf)
        if search.archive.flat and good >= LEVEL_VALUES and not search.exhausted:
            warnings.warn(
                f"Every value was {session.sign * search.archive.best!r}. If that is a penalty or "
                "a plateau, the search found no way off it: narrow the bounds, or let the value "
                "grow with the violation.",
                stacklevel=4,
            )

    def result(self) -> Result | Any:
        """Return the `Result` of everything told so far, or with several objectives the
        `ParetoResult`. Asking changes nothing in the run.
        """
        return result_of(self._session, self._name, source=self._source)

    def close(self) -> None:
        """Release the checkpoint. A finished run does so by itself."""
        if self._journal:
            self._closed = True
            self._journal.close()

    def __getstate__(self) -> dict[str, Any]:
        if self._journal:
            raise TypeError(
                "An Optimizer with checkpoint= cannot be pickled or copied, since two would write "
                "one file. Its state is in that file: close() it, and open a new Optimizer there."
            )
        run = pickled.state_of(self._session, self._name, self._source, self._handed_out())
        wrong = {str(text): count for text, count in self._wrong.items()}
        earlier = sorted(self._earlier)
        return run | {"earlier": earlier, "wrong": wrong, "noted": sorted(self._noted)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Restore a pickle. Where its search takes another path now, a new one gets its trials."""
        state = upgraded_state(state)
        history = pickled.history_in(state)
        assert history.header
        self._name = history.header["name"]
        self._source = history.header.get("source")
        self._asynchronous = bool(state["slots"])
        self._wrong = Counter(state["wrong"])
        self._noted = frozenset(state["noted"])
        settings = history.settings()
        space, self._outputs = _problem_in(history.header, settings, state["constraints"])
        session = Session(space, settings, history.known(space, settings), history.past)
        self._take_up(session)
        pending = pickled.pending_in(state)
        self._earlier = {number: pending[number] for number in state["earlier"]}
        self._out = {number - len(self._earlier) for number in pending.keys() - self._earlier}
        same = not session.diverged and self._out <= self._waiting.keys()
        if same and _keys(self._handed_out()) == _keys(pending):
            for number in self._out:
                del self._waiting[number]
        else:
            self._restart(history.past, pending, state["slots"])
        self._settle()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()
