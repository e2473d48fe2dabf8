"""A model that is an external program."""

import hashlib
import os
import re
import shutil
import tempfile
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from activerel import checks, limits
from activerel.errors import InputError, ModelError, ModelUnavailableError
from activerel.evaluation.composed import MissingOutputError
from activerel.evaluation.fields import FIELD, fields_in, filled, sample_inputs
from activerel.evaluation.fingerprint import OUTPUT, Contents
from activerel.evaluation.outputs import Output
from activerel.evaluation.phrases import Texts, phrases
from activerel.evaluation.processes import STDERR, STDOUT, run_program
from activerel.problem import Problem
from activerel.problem.model import Arguments, External
from activerel.problem.steps import STEPS
from activerel.tables import read_bytes

Place = str | os.PathLike[str]
_SHELL_WORDS = {"<", ">", ">>", "|", "&&"}
_TEMPLATE_ENDING = re.compile(r"\.(template|tmpl|tpl)$")


class Command(External):
    """Runs a program, with no shell, in a new folder for each call.

    `{{name}}` in a template or an argument becomes that input at full precision. `{{name:fit8}}` gives the most
    digits that fit into 8 columns, and `{{name:nastran8}}` does so with Nastran's exponents. A Python format, as in
    `{{name:.12e}}`, serves too. The folder of a run that failed stays, with `stdout.txt` and `stderr.txt`.

    Args:
        command: the program and its arguments. One that names a file in `home` is given as its full path.
        template: the input files to fill in. Each keeps its name, less an ending such as ".template".
        output: where to find the margin, or several named outputs.
        margin: a function of any outputs and inputs by name; a lone output is called `output`. Without it, several
            outputs are the modes of a system. An output that it does not take may be missing.
        derived, history: as for a `Model`. A field may name a derived quantity. With `history`, a line that has
            `{{t}}` or a process is written once for each instant, and a run that stops early keeps what it wrote.
        files: files and folders to copy into each run's folder as they are.
        timeout: the seconds after which the program and all that it started are killed.
        folder: where the runs' folders are made; by default `home`.
        keep: whether to keep the folders of good runs too.
        home: the folder that relative paths start from.
        require: texts that a good run prints, on either stream or in an output's file; or a dict of texts by file.
        forbid: likewise, texts that make a run a failed call, for a program that gives up with exit code 0.

    Example:
        >>> import sys
        >>> program = [sys.executable, "-c", "print('STRESS =', {{force}} / {{area}})"]
        >>> stress = Output(pattern="STRESS = {number}")
        >>> model = Command(program, output={"stress": stress}, margin=lambda fy, stress: fy - stress)
        >>> model(force=1600, area=8, fy=235)
        35.0
    """

    def __init__(
        self,
        command: Sequence[Place],
        *,
        template: Place | Sequence[Place] = (),
        output: Output | Mapping[str, Output] | None = None,
        margin: Callable[..., Any] | None = None,
        files: Sequence[Place] = (),
        timeout: float | None = None,
        folder: Place = ".",
        keep: bool = False,
        home: Place = ".",
        require: Texts = (),
        forbid: Texts = (),
        derived: Mapping[str, Callable[..., Any]] | None = None,
        history: bool = False,
    ) -> None:
        if isinstance(command, str) or not command:
            raise InputError('command must be a list, as in ["solver", "-i", "job.inp"]; no shell is used.')
        base = Path(home).absolute()
        self.outputs = dict(output) if isinstance(output, Mapping) else {"output": output or Output()}
        if not self.outputs or not all(isinstance(value, Output) for value in self.outputs.values()):
            raise InputError("output must be an Output(...), or a dict of them by name.")
        self.folder, self.keep = base / folder, checks.flag("keep", keep)
        self.timeout = None if timeout is None else checks.positive("timeout", timeout)
        read = list(dict.fromkeys([STDOUT, STDERR, *(out.file for out in self.outputs.values())]))
        self.phrases = [*phrases("forbid", forbid, read), *phrases("require", require, read)]
        self._rules = [*phrases("forbid", forbid, ()), *phrases("require", require, ())]  # whatever the outputs' files
        self.written = {Path(file) for file in (*read, *(file for rule in self.phrases for file in rule.files))}
        self.files = [base / file for file in _several(files)]
        # Every byte outside the fields reaches the program as it was, whatever the encoding and the line ends.
        decks = {base / file: read_bytes(base / file, limits.SOLVER_FILE_BYTES) for file in _several(template)}
        names = {path: _TEMPLATE_ENDING.sub("", path.name) for path in decks}
        _check_distinct("template", names)
        _check_distinct("files", {file: file.name for file in self.files})
        self.templates = {names[path]: _template(path, data) for path, data in decks.items()}
        self.template_checksums = {path: hashlib.sha256(data).hexdigest() for path, data in decks.items()}
        for file in self.files:
            if not file.exists():
                raise InputError(f"files: {file} does not exist. Check the path.")
        local = {*self.templates, *(file.name for file in self.files)}
        for name in local & {out.file for out in self.outputs.values()} - set(self.templates):
            raise InputError(
                f"files: {name} is also an output, so a run that wrote nothing would look good. Remove it."
            )
        local |= {out.file for out in self.outputs.values()}
        words = [os.fspath(word) for word in command]
        self.arguments = [
            str(base / word)
            if Path(word).parts[:1] not in [(name,) for name in local] and os.path.isfile(base / word)
            else word
            for word in words
        ]
        texts = [*self.templates.items(), *(("command", word) for word in self.arguments)]
        self._places = {field: place for place, text in texts for field in fields_in(text)}
        self.fields = list(dict.fromkeys(field.name for field in self._places))
        self._compose(Arguments.named(self.fields), list(self.outputs), margin, derived, history)
        for name in (name for name, out in self.outputs.items() if out.time and not history):
            raise InputError(f"The output {name} has a time, which has a use only with history=True.")

    def check(self, problem: Problem) -> float:
        """Refuse a field that cannot hold its input over the whole range, in width or in precision.

        Return the largest rounding error that remains, in standard deviations. The program is not run.
        """
        if not any(field.style for field in self._places):
            return 0.0
        samples, errors = sample_inputs(problem), [0.0]
        for field, place in self._places.items():
            with checks.about(place):
                errors += [field.check(samples[field.name])] if field.name in samples else []
        return max(errors)

    def solve(self, /, **inputs: Any) -> dict[str, Any]:
        """Run the program once with a value in `inputs` for each field, and return its outputs by name."""
        arguments = [filled(word, inputs) for word in self.arguments]
        decks = {name: filled(text, inputs).encode("utf-8", "surrogateescape") for name, text in self.templates.items()}
        folder = self._new_folder(decks)
        stamps = {name: _stamp(folder / name) for name in decks if Path(name) in self.written}
        try:
            code = run_program(arguments, folder, self.timeout)
        except OSError as error:
            shutil.rmtree(folder, ignore_errors=True)
            raise ModelUnavailableError(
                f"The program {arguments[0]!r} cannot be started: {error.strerror}. Install it or give its full path; "
                "put the interpreter before a script, and give each argument as an item of its own."
            ) from None
        try:
            if code != 0:
                ending = f"was killed after {self.timeout:g} s" if code is None else f"ended with exit code {code}"
                shell = ' There is no shell: for <, > or |, write ["sh", "-c", "solver < job.inp"].'
                raise ModelError(f"{Path(arguments[0]).name} {ending}.{shell * bool(_SHELL_WORDS & {*arguments})}")
            for name in (name for name in stamps if _stamp(folder / name) == stamps[name]):
                raise ModelError(f"The output {name} is still the template: the program did not write it.")
            for phrase in self.phrases:
                phrase.check(folder)
        except ModelError as error:
            written = self.history and all(_stamp(folder / name) != stamps[name] for name in stamps)
            so_far = self._read(folder)[0] if written else {}
            # The last step may be cut off within a number, or be the one that diverged.
            so_far = {name: values[:-1] for name, values in so_far.items() if np.ndim(values)}
            raise MissingOutputError(f"{error} {_where(folder)}", so_far) from None
        outputs, faults = self._read(folder)
        for name in self.outputs_read(faults):
            raise MissingOutputError(f"{faults[name]} {_where(folder)}", outputs)
        if not self.keep:
            shutil.rmtree(folder, ignore_errors=True)
        return outputs

    def _read(self, folder: Path) -> tuple[dict[str, Any], dict[str, ModelError]]:
        outputs, faults = dict[str, Any](), {}
        for name, output in self.outputs.items():
            try:
                steps, outputs[name] = output.history(folder) if self.history else (None, output.read(folder))
                outputs |= {} if steps is None else {name + STEPS: steps}
            except ModelError as error:
                faults[name] = error
        return outputs, faults

    def _new_folder(self, decks: Mapping[str, bytes]) -> Path:
        """Return a folder with the input files, and with no output of an earlier run among the copied ones."""
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            folder = Path(tempfile.mkdtemp(prefix=time.strftime("run-%Y%m%d-%H%M%S-"), dir=self.folder))
            for file in self.files:
                (shutil.copytree if file.is_dir() else shutil.copy2)(file, folder / file.name)
            for path in self.written:
                (folder / path).unlink(missing_ok=True)
            for name, deck in decks.items():
                (folder / name).write_bytes(deck)
        except OSError as error:
            raise ModelUnavailableError(f"The run's folder cannot be set up in {self.folder}: {error}.") from None
        return folder

    def solver_fingerprint(self) -> dict[str, Any]:
        """Return all that decides the outputs: not the timeout, nor where the files are."""
        words = [Contents(Path(w)) if os.path.isabs(w) and os.path.isfile(w) else w for w in self.arguments]
        return {
            "command": {str(position): word for position, word in enumerate(words)},
            "template": self.templates,
            "files": {file.name: Contents(file) for file in self.files},
            OUTPUT: {name: repr(out) + (out.decimal or "") + (out.time or "") for name, out in self.outputs.items()},
            **({"require and forbid": repr(self._rules)} if self._rules else {}),
        }

    def fingerprint(self) -> dict[str, Any]:
        """Return all that decides the margin, under the names that stores of format 1 have."""
        parts = {"output" if name == OUTPUT else name: part for name, part in self.solver_fingerprint().items()}
        return parts | {"margin": None} | self.margin_fingerprint()


def _several(places: Place | Sequence[Place]) -> Sequence[Place]:
    return [places] if isinstance(places, str | os.PathLike) else places


def _check_distinct(option: str, names: Mapping[Path, str]) -> None:
    """Refuse two files that get one name in the run's folder, where the second would replace the first."""
    first: dict[str, Path] = {}
    for path, name in names.items():
        if first.setdefault(name, path).resolve() != path.resolve():
            raise InputError(f"{option}: {first[name]} and {path} would both be {name} in a run's folder. Rename one.")


def _template(path: Path, data: bytes) -> str:
    if b"\0" in data[:4096]:
        raise InputError(f"The template {path} is UTF-16 or not text. Save it as UTF-8.")
    text = data.removeprefix(b"\xef\xbb\xbf").decode("utf-8", "surrogateescape")
    if stray := re.search(r"\{\{[ \t]*[^\W\d][^{}\n]*\}\}", FIELD.sub("", text)):
        raise InputError(f"The template {path} has {stray[0]!r:.60}. A field is {{{{name}}}} or {{{{name:format}}}}.")
    return text


def _stamp(path: Path) -> tuple[int, bytes] | None:
    return (path.stat().st_mtime_ns, path.read_bytes()) if path.is_file() else None


def _where(folder: Path) -> str:
    return f"Its folder is {folder}.{_last_words(folder)}"


def _last_words(folder: Path) -> str:
    for name in (STDERR, STDOUT):
        if not (folder / name).is_file():  # a script that tidies up may have removed it
            continue
        with (folder / name).open("rb") as file:
            file.seek(max(file.seek(0, os.SEEK_END) - 2000, 0))
            lines = [line for line in file.read().decode(errors="replace").splitlines() if line.strip()]
        if lines:
            return f" The end of {name}:\n" + "\n".join(lines[-8:])
    return ""
