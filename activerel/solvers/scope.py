"""The kinds of input that only `auto` and the sampling methods take."""

from activerel.errors import InputError
from activerel.problem import GammaProcess, Problem, Process


def check_scope(method: str, problem: Problem) -> None:
    """Refuse what a method that works with slopes or with moments on the time grid cannot take."""
    for name, marginal in problem.joint.stated(problem.times[-1]).items():
        process = problem.processes.get(name)
        if process and not isinstance(process, Process | GammaProcess):
            reason = f"a {type(process).__name__}: it needs Gaussian or gamma processes"
        elif marginal.discrete:
            reason = "whose distribution has steps: it needs continuous inputs"
        else:
            continue
        raise InputError(f"{method!r} cannot take {name}, {reason}. Use 'auto', 'importance', 'subset' or 'mcs'.")
