"""A model on a UM-Bridge server."""

import itertools
import threading
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Future
from typing import Any

from activerel import checks, extras
from activerel.errors import InputError, ModelError, ModelUnavailableError
from activerel.evaluation.fingerprint import Unread
from activerel.evaluation.signatures import margin_of, with_margin


class UMBridge:
    """Calls the model `name` on the server at `url`.

    Args:
        inputs: the names of the values to send, `t` among them if need be, in the order of the server's vectors.
        outputs: names for all the values that come back.
        margin: a function of any outputs and inputs by name. Without it one output is the margin, and several are
            the modes of a system.
        config: sent with each call.
        timeout: the seconds after which a call counts as failed. The protocol cannot make the server stop.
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
    ) -> None:
        extras.require("umbridge", "umbridge")
        if not url.startswith(("http://", "https://")):
            raise InputError(f"The address {url!r} must start with http:// or https://.")
        self.url, self.name, self.inputs, self.outputs = url.rstrip("/"), name, list(inputs), list(outputs)
        self.margin, self.config = margin, dict(config or {})
        self.timeout = None if timeout is None else checks.positive("timeout", timeout)
        self.__signature__ = with_margin(self.inputs, self.outputs, margin)
        self._connection: tuple[Any, list[int]] | None = None

    def __call__(self, /, **inputs: Any) -> Any:
        server, sizes = self._connection = self._connection or self._connect()
        values = iter(float(inputs[name]) for name in self.inputs)
        vectors = [list(itertools.islice(values, size)) for size in sizes]
        try:
            answer = _within(self.timeout, lambda: server(vectors, self.config))
        except TimeoutError:
            raise ModelError(f"The UM-Bridge server gave no answer within {self.timeout:g} s.") from None
        except ValueError:  # the Python server answers an exception or a NaN with text that is not JSON
            raise ModelError("The UM-Bridge model raised an error or returned NaN. See the server's log.") from None
        except OSError as error:
            self._connect()  # if the server is gone, no later call can succeed
            raise ModelError(f"The connection to the UM-Bridge server broke during the call: {error}") from None
        numbers = [float("nan") if value is None else value for vector in answer for value in vector]
        return margin_of(dict(zip(self.outputs, numbers, strict=True)), inputs, self.margin)

    def _connect(self) -> tuple[Any, list[int]]:
        def greet() -> tuple[Any, list[int], list[int]]:
            server = extras.require("umbridge", "umbridge").HTTPModel(self.url, self.name)
            return server, server.get_input_sizes(self.config), server.get_output_sizes(self.config)

        try:
            server, taken, given = _within(self.timeout and max(self.timeout, 30), greet)
        except Exception as error:  # the client raises plain Exception
            raise ModelUnavailableError(
                f"The UM-Bridge model {self.name!r} at {self.url} is not there: {error}"
            ) from None
        for what, names, sizes in (("inputs", self.inputs, taken), ("outputs", self.outputs, given)):
            if len(names) != sum(sizes):
                raise ModelUnavailableError(
                    f"The UM-Bridge model {self.name!r} has {sum(sizes)} {what}, and {len(names)} are named: "
                    f"{', '.join(names)}. Set {what} to one name for each, in the server's order."
                )
        return server, taken

    def fingerprint(self) -> dict[str, Any]:
        """Return what can be known of the model from here. The address is left out, as clusters change it."""
        known = {key: getattr(self, key) for key in ("name", "inputs", "outputs", "margin", "config")}
        return known | {"server": Unread("the model on the UM-Bridge server")}


def _within(seconds: float | None, function: Callable[[], Any]) -> Any:
    """Wait a limited time for a request, as the umbridge client has no timeout of its own."""
    if seconds is None:
        return function()
    future: Future[Any] = Future()

    def run() -> None:
        try:
            future.set_result(function())
        except Exception as error:
            future.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return future.result(seconds)
