"""An optimizer that calls the objective itself: what to start next, and what to do with its end."""

import contextlib
import math
import time
import warnings
from collections import deque
from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import OptimizeResult

from bayes_lookahead import checks
from bayes_lookahead.driver.interference import REPEATS, Interference, Suspicion
from bayes_lookahead.driver.known_check import KnownCheck
from bayes_lookahead.driver.outage import OutageWatch
from bayes_lookahead.driver.progress import Progress
from bayes_lookahead.driver.shared_files import SharedFiles
from bayes_lookahead.errors import KnownError, NoWorkersError, ObjectiveError, OutageError
from bayes_lookahead.evaluation.objective import Call, Objective, Trial
from bayes_lookahead.evaluation.remote import error_text
from bayes_lookahead.evaluation.sources.fingerprint import Fingerprint, Sources
from bayes_lookahead.evaluation.values import by_point, named_by_point
from bayes_lookahead.evaluation.workers import Workers
from bayes_lookahead.optimizer import Optimizer
from bayes_lookahead.options import Options
from bayes_lookahead.result import Result, result_of
from bayes_lookahead.search.engine.trials import Readout, StoredTrial
from bayes_lookahead.search.past import CHECK, WORKER_CHECK, Evaluation
from bayes_lookahead.search.session import Session
from bayes_lookahead.search.undeclared import NoiseCheck
from bayes_lookahead.space.parameters import condition_text
from bayes_lookahead.storage.journal import Journal
from bayes_lookahead.storage.objective_check import ObjectiveCheck

#: What is kept of an evaluation whose value cannot be trusted.
SPOILED = Readout(math.nan, error="It ran beside others, and may have had their value.")


class Job(NamedTuple):
    """One call of the objective. A `check` repeats a point that worked."""

    trials: list[Trial]
    tries: int = 0
    check: bool = False


def _groups(trials: list[Trial], size: int, limits: int) -> Iterator[list[Trial]]:
    """Cut trials into groups for a vectorized objective.

    None has as many points as there are constraints, whose axis would then be in doubt.
    """
    for start in range(0, len(trials), size):
        group = trials[start : start + size]
        yield from [group[:1], group[1:]] if len(group) == limits > 1 else [group]


class Loop(Optimizer):
    """An `Optimizer` that evaluates its own trials.

    The workers `_take` jobs, and `_report` back.
    """

    def __init__(
        self, objective: Objective, bounds: Any, budget: int, options: Options, pool: Workers
    ) -> None:
        self._objective = objective
        self._options = options
        self._pool = pool
        self._deadline = time.monotonic() + (options.max_time or math.inf)
        self._fingerprint: Fingerprint | None = None
        #: Whether this call has stored a value yet.
        self._begun = False
        self._known_check: KnownCheck | None = None
        self._begin(bounds, budget, options, pool.count)
        self._watch = OutageWatch(self._session) if options.on_error == "fail" else None
        self._queue: deque[Job] = deque()
        self._checking = False
        self._stopped = False
        self._late = False
        #: How a point that had worked failed, once one has.
        self._outage = ""
        ours = self._journal.path if self._journal else None
        self._files = SharedFiles(self._sources, ours) if pool.count > 1 else None
        self._interference = Interference(self._session)

    @cached_property
    def _sources(self) -> Sources:
        return Sources(self._objective.fun, self._objective.args)

    def _due_check(self, journal: Journal) -> ObjectiveCheck | None:
        """Return the repeat of an evaluation, unless the objective is seen to be the same."""
        assert self._fingerprint
        changed = self._fingerprint.compare(journal.history.objective)
        if changed == []:
            return None
        if changed is None and self._affordable <= 0 and not self._options.same_objective:
            self._fingerprint = None
            warnings.warn(
                f"These are the stored values of {journal.path}. With no budget left, it cannot "
                "be checked that the objective is the same: raise the budget by one for that.",
                stacklevel=1,
            )
        return ObjectiveCheck.of(journal, self._session, changed or [])

    def _plan_check(self, vouched: bool) -> None:
        if self._journal:
            self._fingerprint = Fingerprint(self._sources, self._journal.path)
        self._known_check = KnownCheck.of(self._session, self._doubtful)
        super()._plan_check(vouched)

    @property
    def done(self) -> bool:
        return super().done and not self._known_check

    def _confirm_known(self, check: KnownCheck, value: Any, error: str) -> None:
        """Take the outcome of that check. A refused table leaves no checkpoint behind."""
        readout = self._read(check.stored, value, error)
        try:
            check.judge(readout)
        except KnownError:
            if self._journal:
                self._journal.clear()
            raise
        self._known_check = None
        self._checking = False
        self._note_first_value()
        self._charge(Evaluation.of(check.stored, readout))

    def _charge(self, repeat: Evaluation) -> None:
        """Keep an evaluation that the search did not ask for."""
        if self._journal:
            self._journal.add(repeat)
        self._session.note_unasked(repeat)
        self._settle()

    def _ask_check(self, check: ObjectiveCheck) -> bool:
        """No trial is under way when a call begins, and the file stays as it is."""
        return True

    def _keep_fingerprint(self) -> None:
        """Store the fingerprint, once the checkpoint is known to hold this objective's values."""
        journal = self._journal
        if journal and self._fingerprint and not self._check:
            record = self._fingerprint.record()
            if record != journal.history.objective:
                journal.write_if_room({"objective": record})
                journal.history.objective = record

    def _note_first_value(self) -> None:
        if self._fingerprint and not self._begun:
            self._fingerprint.note_files_written()
            self._keep_fingerprint()
        self._begun = True

    def _record(self, stored: StoredTrial, value: Any, error: str) -> None:
        if not self._begun:
            self._note_first_value()
        super()._record(stored, value, error)

    def _confirm(self, check: ObjectiveCheck, readout: Readout) -> None:
        if check.is_lost(readout):
            raise check.outage(readout)
        super()._confirm(check, readout)
        self._keep_fingerprint()

    def close(self) -> None:
        try:
            if self._fingerprint and not self._closed:
                if self._begun:
                    self._fingerprint.note_end()
                if self._session.told:
                    self._keep_fingerprint()
        finally:
            super().close()

    def run(self) -> None:
        """Evaluate until the run is done, stopped or out of time."""
        session = self._session
        shown = self._options.progress, session.budget, session.told, self._standing_in_words
        with contextlib.closing(Progress(*shown)) as self._progress:
            try:
                self._pool.run(self._take, self._report)
            except NoWorkersError:
                self._late = True
        if self._outage:
            raise self._refund()
        self._check_refusal()

    def _take(self) -> tuple[Job, Call] | None:
        """Return the next job with its call, or None if none can start now."""
        self._late = self._late or (
            time.monotonic() > self._deadline
            and not (self.done or self._check or self._known_check)
        )
        suspicion = self._interference.suspicion
        ended = self._late or self._stopped or self._session.search.refusal
        if self._outage or (ended and not suspicion):
            return None
        if not self._interference.free or (self._files and not self._files.free):
            return None
        if suspicion and suspicion.next:
            self._reserve(1 + REPEATS)
            self._queue.appendleft(Job([self._trial(suspicion.next.id)], check=True))
        if not (self._queue or self._checking):
            self._plan()
        if not self._queue:
            return None
        job = self._queue.popleft()
        if self._files:
            self._files.start()
        self._interference.start(job.trials[0].id)
        return job, self._objective.call_for(job.trials)

    def _plan(self) -> None:
        """Fill the queue with new trials, or with a check for an outage if one is due."""
        if self._known_check:
            self._reserve(1)
            self._checking = True
            trial = Trial.of(self._known_check.stored, self._session.space, -1)
            self._queue.append(Job([trial], check=True))
            return
        watch = self._watch
        affordable = self._affordable > 0
        if watch and watch.last_good is not None and affordable and watch.due and not self._check:
            if self.done:
                return
            self._reserve(1)
            self._checking = True
            self._queue.append(Job([self._trial(watch.last_good)], check=True))
            return
        if self._asynchronous:
            self._set_slots(self._pool.count)
            self._settle()
        if self._objective.vectorized and not self._asynchronous:
            trials = self.ask()
            limits = self._session.settings.n_constraints
            size = math.ceil(len(trials) / self._pool.count) or 1
            self._queue.extend(map(Job, _groups(trials, size, limits)))
        else:  # A check for an outage must be able to come between any two points.
            self._queue.extend(Job([trial]) for trial in self.ask(1 if watch else None))

    def _report(self, job: Job, value: Any, error: Exception | None) -> None:
        """Take the outcome of a job: retry it, raise, or tell its values."""
        session = self._session
        trials = job.trials
        text = ""
        self._interference.running.discard(trials[0].id)
        suspicion = self._interference.suspicion
        alone = suspicion.next if suspicion and job.check and not self._checking else None
        if self._files and not self._files.end(worked=error is None) and not alone:
            self._discard(job)
            return
        if suspicion and alone:
            value, text = (math.nan, error_text(error)) if error else (value, "")
            suspicion.repeats.append((alone, self._read(alone, value, text)))
            if not suspicion.next:
                self._resolve(suspicion)
            return
        if error is not None:
            if job.tries < self._options.retries:
                self._queue.appendleft(job._replace(tries=job.tries + 1))
                return
            if not self._watch:
                raise self._failure(job, error) from error
            text = error_text(error)
            values: Any = [math.nan] * len(trials)
        elif self._objective.vectorized and self._outputs:
            values = named_by_point(value, len(trials))
        elif self._objective.vectorized:
            settings = session.settings
            values = by_point(value, len(trials), settings.n_constraints, bool(settings.misfit))
        else:
            values = [value]
        whole = len(trials) == len(session.trials.open) or bool(session.slots)
        repeat = job.check or self._check is not None
        if self._known_check:
            self._confirm_known(self._known_check, values[0], text)
        elif job.check:
            self._checked(session.trials[trials[0].id], values[0], text)
        elif len(trials) > 1:
            self.tell(trials, values, error=text)
        elif self._holds_back(session.trials[trials[0].id], values[0], text):
            return
        else:
            self._record(session.trials[trials[0].id], values[0], text)
            self._settle()
        if self._watch:
            self._watch.update([] if repeat else [trial.id for trial in trials])
        self._progress.show(session.told)
        if self._options.callback and not repeat and (whole or self.done):  # A batch has ended.
            self._call_back()

    def _standing(self) -> tuple[np.ndarray, Any]:
        """Return the best point so far and its value, or a row of each for every design."""
        session = self._session
        best = session.sign * session.best if session.best < math.inf else math.nan
        return session.search.standing() or (session.best_x, best)

    def _standing_in_words(self) -> str:
        fun = self._standing()[1]
        if np.ndim(fun):
            return f"{checks.counted(len(fun), 'design')} on the front" if len(fun) else ""
        return "" if math.isnan(fun) else f"best {fun:.10g}"

    def _discard(self, job: Job) -> None:
        """Charge a job that others may have spoiled. Its trials go first, if any budget is left."""
        self._checking &= not job.check
        for trial in job.trials:
            if not job.check:
                self._out.discard(trial.id)
                self._waiting[trial.id] = None
                self._waiting.move_to_end(trial.id, last=False)
            stored = self._session.trials[trial.id]
            self._charge(Evaluation.of(stored, SPOILED)._replace(origin=WORKER_CHECK))

    def _holds_back(self, stored: StoredTrial, value: Any, error: str) -> bool:
        """Return whether this is a check for noise that must wait for repeats made alone."""
        interference = self._interference
        if stored.origin != NoiseCheck.origin or self._check or self._objective.vectorized:
            return False
        if interference.found or interference.suspicion or not interference.company:
            return False
        if self._checking or self._affordable + len(self._queue) < REPEATS:
            return False
        readout = self._read(stored, value, error)
        if tied := interference.tied(self._session, stored, readout):
            interference.suspicion = Suspicion(stored, value, tied, self._session.settings)
        return tied is not None

    def _resolve(self, suspicion: Suspicion) -> None:
        """Keep the values that were made at once, or drop them."""
        self._interference.suspicion = None
        if suspicion.confirmed:
            self._interference.found = True
            spoiled = self._interference.overlapped(self._session)
            self._forget([trial.key for trial in spoiled])
            for trial in (*spoiled, suspicion.check):
                self._charge(Evaluation.of(trial, SPOILED)._replace(origin=WORKER_CHECK))
            self._watch = self._watch and OutageWatch(self._session)
            warnings.warn(
                "Evaluations that ran at once got each other's values, as when they share a file. "
                f"Those {len(spoiled) + 1} are listed as failed. The rest run one at a time. "
                "Give each files of its own, to use all workers.",
                stacklevel=1,
            )
        else:
            self._record(suspicion.check, suspicion.value, "")
            self._take_up(self._session)  # The queue may hold more than the budget has left.
        self._queue.clear()
        for trial, repeat in suspicion.repeats:
            self._charge(Evaluation.of(trial, repeat)._replace(origin=WORKER_CHECK))

    def _forget(self, keys: list[tuple[float | None, ...]]) -> None:
        """Take the trials at these points and seeds out of the run, and out of its budget."""
        session = self._session
        past = session.past()
        if self._journal:
            self._journal.write({"outage": keys})
        past.refund(keys)
        self._take_up(Session.keeping(session.space, session.declared, session.known, past))

    def _failure(self, job: Job, error: Exception) -> ObjectiveError:
        first = job.trials[0]
        stored = self._known_check.stored if self._known_check else self._session.trials[first.id]
        where = self._session.space.point_text(stored.x)
        if len(job.trials) > 1:
            where = f"one of {len(job.trials)} points, the first being {where}"
        if first.seed is not None:
            where += f" with seed {first.seed}"
        times = f" {job.tries + 1} times" if job.tries else ""
        text = f"The objective failed{times} at {where}. {error_text(error)}"
        for name, parameter in self._session.space.parameters.items():
            if isinstance(error, KeyError) and error.args == (name,) and parameter.when:
                text += (
                    f". {name} exists only where {condition_text(parameter)}. Read it there "
                    f"alone, or with params.get({name!r})."
                )
        problem = ObjectiveError(checks.printable(text))
        problem.x = first.x
        return problem

    def _checked(self, good: StoredTrial, value: Any, error: str) -> None:
        """Take the outcome of a check. If it failed too, there is an outage."""
        assert self._watch
        readout = self._read(good, value, error)
        self._checking = False
        if not readout.worked:
            self._outage = readout.error or f"It returned {readout.value}."
            return
        self._watch.clear()
        self._charge(Evaluation.of(good, readout)._replace(origin=CHECK))

    def _refund(self) -> OutageError:
        """Take the failures of the outage out of the run, so that they are tried again."""
        session = self._session
        watch = self._watch
        assert watch and watch.last_good is not None
        keys = [session.trials[n].key for n in watch.failures()]
        self._forget(keys)
        x = session.trials[watch.last_good].x
        problem = OutageError(
            f"This looks like an outage: {len(keys)} evaluations in a row failed, and so did "
            f"{session.space.point_text(x)}, which worked before. They are not charged to the "
            f"budget. {self._outage}"
        )
        problem.x = session.space.public(x)
        return problem

    def _call_back(self) -> None:
        session = self._session
        x, fun = self._standing()
        so_far = OptimizeResult(x=session.space.public(x), fun=fun, nfev=session.told)
        try:
            answer = self._options.callback(so_far)
        except StopIteration:
            answer = True
        self._stopped |= isinstance(answer, bool | np.bool_) and bool(answer)

    def result(self) -> Result | Any:
        late = self._late and not self._outage
        return result_of(self._session, self._name, late, self._source)
