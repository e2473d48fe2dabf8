"""Answers a file's questions once its analysis has ended."""

import re
from dataclasses import replace
from typing import Any

from activerel.analysis import analyze
from activerel.config import Config
from activerel.config.questions import Ask
from activerel.errors import Interrupted
from activerel.learning import ActiveLearning
from activerel.problem import Problem
from activerel.questions import Answer
from activerel.questions.trust import tolerance_of
from activerel.result import Result

_ROUNDS = 2
_HINT = " With refine = true under [questions], `activerel run` makes the calls that it needs."


def answered(setup: Config, result: Result, calling: dict[str, Any] | None = None) -> Result:
    """Return `result` with the answers. Only with `calling`, the keywords for `analyze`, may they call the model."""
    asker, questions = _Asker(setup, result, calling), setup.questions
    try:
        for ask in questions.asked:
            result = result.with_answers(asker.answer(ask))
        for name, problem in questions.what_if.items():
            result = result.with_answers(asker.what_if(name, problem))
    except KeyboardInterrupt:
        interrupt = Interrupted()
        interrupt.result = result  # and not the estimate of some other problem, which a refinement would carry
        raise interrupt from None
    return result


class _Asker:
    """Each refinement goes on from all calls so far. The file's own result stays as it was."""

    def __init__(self, setup: Config, result: Result, calling: dict[str, Any] | None) -> None:
        self.problem, self.result, self.calling = setup.problem, result, calling or {}
        self.budget = setup.questions.refine if calling is not None else 0
        self.latest = self.known = result
        self.method = result.method if result.method == "lean" else "auto"
        self.options: dict[str, Any] = {"tolerance": tolerance_of(result)}
        if isinstance(result.configured, ActiveLearning):
            self.options["expansion"] = result.configured.expansion

    def answer(self, ask: Ask) -> Answer:
        answer, calls = ask(self.latest), 0
        for _ in range(_ROUNDS):
            if answer.trusted or not answer.refine or calls >= self.budget:
                break
            finer = self._learned(self.problem, self.budget - calls, **answer.refine)
            answer, calls = ask(finer), calls + finer.calls
            self.latest = finer if finer.converged else self.latest
        return self._worded(replace(answer, calls=calls))

    def what_if(self, name: str, problem: Problem) -> Answer:
        if self.known.surrogate is None:
            status = "No answer: the analysis made too few calls for a surrogate."
            return Answer("what_if", f"Pf if {name}", float("nan"), None, False, status, details={"name": name})
        if self.budget:
            return Answer.what_if(name, self._learned(problem, self.budget))
        changed = analyze(problem, self.method, rng=self.result.seed, on=self.known.surrogate, **self.options)
        return self._worded(Answer.what_if(name, changed))

    def _learned(self, problem: Problem, calls: int, **goal: Any) -> Result:
        options = self.options | goal | self.calling
        self.known = analyze(problem, self.method, rng=self.result.seed, start=self.known, max_calls=calls, **options)
        return self.known

    def _worded(self, answer: Answer) -> Answer:
        """Put advice for a file in place of that for Python."""
        hint = " Raise refine under [questions] to go on." if self.budget else _HINT
        return replace(answer, status=re.sub(r" Refine it with .*?\.(?= |$)", hint, answer.status))
