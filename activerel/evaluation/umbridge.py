"""A model on a UM-Bridge server."""

import functools
import io
import itertools
import json
import re
import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from activerel import checks, extras
from activerel.errors import InputError, ModelError, ModelUnavailableError
from activerel.evaluation.blame import BUSY_STATUSES
from activerel.evaluation.fingerprint import Unread
from activerel.evaluation.server_queue import ServerQueue
from activerel.evaluation.workers import in_thread
from activerel.problem.model import Arguments, External

_PAUSES = (0.25, 1, 2, 4, 8)
_GREETING_SECONDS = 30
_queues: dict[str, ServerQueue] = {}


class _NotServedError(ModelUnavailableError):
    """The request did not reach the model, or its answer did not reach us. Another try may get through."""


class UMBridge(External):
    """Calls the model `name` on the server at `url`.

    Args:
        inputs: the names of the values to send, `t` among them if need be, in the order of the server's vectors.
        outputs: names for all the values that come back.
        margin: a function of any outputs and inputs by name. Without it one output is the margin, and several are
            the modes of a system.
        derived, history: as for a `Model`. `inputs` may name a derived quantity. With `history`, `t` and each process
            stand for one value at each instant. The outputs then have one vector each, or equal parts of all that
            comes back, and one named "t" holds the server's own time steps.
        config: sent with each call.
        timeout: the seconds after which a call counts as failed. The time that it queues behind our other calls is
            left out. The protocol cannot make the server stop.

    Example:
        >>> names = {"inputs": ["force", "thickness"], "outputs": ["stress"]}
        >>> model = UMBridge("http://localhost:4242", **names, margin=lambda fy, stress: fy - stress)
        >>> model.name, model.outputs  # the server is first needed at the first call
        ('forward', ['stress'])
    """

    def __init__(
        self,
        url: str,
        name: str = "forward",
        *,
        inputs: Sequence[str],
        outputs: Sequence[str] = ("output",),
        margin: Callable[..., Any] | None = None,
        config: Mapping[str, Any] | None = None,
        timeout: float | None = None,
        derived: Mapping[str, Callable[..., Any]] | None = None,
        history: bool = False,
    ) -> None:
        extras.require("umbridge", "umbridge")
        if not url.startswith(("http://", "https://")):
            raise InputError(f"The address {url!r} must start with http:// or https://.")
        self.url, self.name, self.inputs, self.outputs = url.rstrip("/"), name, list(inputs), list(outputs)
        self.config = dict(config or {})
        self.timeout = None if timeout is None else checks.positive("timeout", timeout)
        self._compose(Arguments.named(self.inputs), self.outputs, margin, derived, history)
        self._sizes: list[int] | None = None
        self._count = len(self.inputs)

    def solve(self, /, **inputs: Any) -> dict[str, Any]:
        """Send the `inputs` of one call to the server, and return its outputs by name."""
        sent = [float(value) for name in self.inputs for value in np.ravel(inputs[name])]
        self._count = len(sent)
        self._sizes, values = self._sizes or _patiently(self._connect), iter(sent)
        if sum(self._sizes) != len(sent):  # the grid has changed
            self._sizes = _patiently(self._connect)
        vectors = [list(itertools.islice(values, size)) for size in self._sizes]
        data = json.dumps({"name": self.name, "input": vectors, "config": self.config}).encode()
        answer = _patiently(functools.partial(self._evaluate, data))
        parts: Any = [float("nan") if value is None else value for vector in answer for value in vector]
        if self.history and len(answer) == len(self.outputs):
            parts = [np.array(vector, dtype=float).squeeze() for vector in answer]
        elif self.history:
            parts = np.reshape(parts, (len(self.outputs), -1))
        return dict(zip(self.outputs, parts, strict=True))

    def _evaluate(self, data: bytes) -> list[list[Any]]:
        """Make the request ourselves: the umbridge client hides the status, which says whose failure it is."""
        if self.timeout is None:
            reply = self._post(io.BytesIO(data))
        else:
            reply = _queues.setdefault(self.url, ServerQueue()).answer(self._post, data, self.timeout)
        if reply.status_code == 500:
            self._connect()  # a gateway that has lost its server says 500 too, but to every request
            raise ModelError(f"The UM-Bridge model raised an error. See the server's log. It said: {_gist(reply)}")
        if re.search(r"[\[,] ?nan\b", reply.text):  # the Python server writes nan and inf, which are not JSON
            raise ModelError("The UM-Bridge model returned NaN.")
        try:
            answer = json.loads(re.sub(r"\binf\b", "Infinity", reply.text).replace("None", "null"))
            if "error" in answer:
                raise ModelError(f"The UM-Bridge model returned an error: {_gist(reply)}")
            return answer["output"]
        except (ValueError, KeyError, TypeError):
            raise ModelUnavailableError(f"{self.url} does not answer as UM-Bridge does: {_gist(reply)}") from None

    def _post(self, body: io.BytesIO) -> Any:
        import requests

        try:
            reply = requests.post(f"{self.url}/Evaluate", data=body, headers={"Content-Type": "application/json"})
        except OSError as error:
            raise _NotServedError(f"The connection to the UM-Bridge server at {self.url} broke: {error}") from None
        if reply.status_code not in (200, 500):
            kind = _NotServedError if reply.status_code in BUSY_STATUSES or reply.status_code > 500 else None
            text = f"The UM-Bridge server at {self.url} answers {reply.status_code}: {_gist(reply)}"
            raise (kind or ModelUnavailableError)(text)
        return reply

    def _connect(self) -> list[int]:
        def greet() -> tuple[list[int], list[int]]:
            server = extras.require("umbridge", "umbridge").HTTPModel(self.url, self.name)
            return server.get_input_sizes(self.config), server.get_output_sizes(self.config)

        try:
            taken, given = in_thread(greet).result(self.timeout and max(self.timeout, _GREETING_SECONDS))
        except Exception as error:  # the client raises plain Exception
            # A gateway's page is not JSON. A server that never answered, or lacks the model, is not waited for.
            kind = _NotServedError if self._sizes or isinstance(error, ValueError) else ModelUnavailableError
            raise kind(f"The UM-Bridge model {self.name!r} at {self.url} is not there: {error}") from None
        count = len(self.outputs)
        count = sum(given) if self.history and (len(given) == count or not sum(given) % count) else count
        for what, names, named, sizes in (
            ("inputs", self.inputs, self._count, taken),
            ("outputs", self.outputs, count, given),
        ):
            if named != sum(sizes):
                raise ModelUnavailableError(
                    f"The UM-Bridge model {self.name!r} has {sum(sizes)} {what}, and {named} are named: "
                    f"{', '.join(names)}. Set {what} to one name for each, in the server's order."
                )
        return taken

    def solver_fingerprint(self) -> dict[str, Any]:
        """Return what can be known of the model from here. The address is left out, as clusters change it.

        So are the names of the outputs: a repeated call shows whether each still means the same.
        """
        known = {key: getattr(self, key) for key in ("name", "inputs", "config")}
        return known | {"server": Unread("the model on the UM-Bridge server")}

    def fingerprint(self) -> dict[str, Any]:
        """Return all that is known to decide the margin."""
        return self.solver_fingerprint() | {"outputs": self.outputs, "margin": None} | self.margin_fingerprint()


def _gist(reply: Any) -> str:
    return " ".join(reply.text.split())[:200]


def _patiently(request: Callable[[], Any]) -> Any:
    for pause in _PAUSES:
        try:
            return request()
        except _NotServedError:
            time.sleep(pause)
    try:
        return request()
    except _NotServedError as error:
        raise ModelUnavailableError(
            f"{error}\nIt was tried {len(_PAUSES) + 1} times, and is no failed call. Run again when the server is back."
        ) from None
