"""scipy's SLSQP turned inside out, so that it asks for values instead of calling a function."""

import threading
from typing import Any

import numpy as np
from greenlet import getcurrent, greenlet
from scipy.optimize import minimize

#: What SLSQP wants next: "value" or "gradient", at a point. None once it has ended.
type Question = tuple[str, np.ndarray] | None


def _solve(start: np.ndarray, constraints: list[dict[str, Any]], low: np.ndarray) -> None:
    def ask(kind: str) -> Any:
        return lambda x: getcurrent().parent.switch((kind, x.copy()))  # type: ignore[union-attr]

    bounds = np.column_stack([low, low + 1])
    options = {"maxiter": 10**6, "ftol": 1e-300}
    minimize(
        ask("value"),
        start,
        jac=ask("gradient"),
        method="SLSQP",
        bounds=bounds,
        constraints=constraints,
        options=options,
    )


class Slsqp:
    """SLSQP on [low, low + 1], as a coroutine: read `question`, and pass its value to `answer`.

    It runs in a greenlet, which belongs to one thread. In another, the answers so far are replayed.
    """

    def __init__(
        self, start: np.ndarray, constraints: list[dict[str, Any]], low: np.ndarray
    ) -> None:
        self._problem = start.copy(), constraints, low
        self._answers: list[Any] = []
        self.question: Question = self._replay()

    def _replay(self) -> Question:
        self._thread = threading.current_thread()
        self._solver = greenlet(_solve)
        question: Question = self._solver.switch(*self._problem)
        for answer in self._answers:
            question = self._solver.switch(answer)
        return question

    def answer(self, answer: Any) -> None:
        self._answers.append(answer)
        if threading.current_thread() is self._thread:
            self._solver.parent = getcurrent()
            self.question = self._solver.switch(answer)
        else:
            self.question = self._replay()
