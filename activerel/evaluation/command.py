"""A model that is an external program."""

import os
import re
import shutil
import tempfile
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from activerel import checks, limits
from activerel.errors import InputError, ModelError, ModelUnavailableError
from activerel.evaluation.fingerprint import Contents
from activerel.evaluation.outputs import Output
from activerel.evaluation.processes import STDERR, STDOUT, run_program
from activerel.evaluation.signatures import margin_of, with_margin
from activerel.tables import read_bytes

Place = str | os.PathLike[str]
_FIELD = re.compile(r"\{\{[ \t]*([^\W\d]\w*)[ \t]*(?::([^{}\n]*?)[ \t]*)?\}\}")
_TEMPLATE_ENDING = re.compile(r"\.(template|tmpl|tpl)$")


class Command:
    """Runs a program, with no shell, in a new folder for each call.

    `{{name}}` in a template or an argument becomes that input at full precision, and `{{name:.12e}}` fits it to a
    fixed field. The folder of a run that failed stays, with `stdout.txt` and `stderr.txt`.

    Args:
        command: the program and its arguments. One that names a file in `home` is given as its full path.
        template: the input files to fill in. Each keeps its name, less an ending such as ".template".
        output: where to find the margin, or several named outputs.
        margin: a function of any outputs and inputs by name; a lone output is called `output`. Without it, several
            outputs are the modes of a system.
        files: files and folders to copy into each run's folder as they are.
        timeout: the seconds after which the program and all that it started are killed.
        folder: where the runs' folders are made; by default `home`.
        keep: whether to keep the folders of good runs too.
        home: the folder that relative paths start from.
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
    ) -> None:
        if isinstance(command, str) or not command:
            raise InputError('command must be a list, as in ["solver", "-i", "job.inp"]; no shell is used.')
        base = Path(home).absolute()
        self.outputs = dict(output) if isinstance(output, Mapping) else {"output": output or Output()}
        if not self.outputs or not all(isinstance(value, Output) for value in self.outputs.values()):
            raise InputError("output must be an Output(...), or a dict of them by name.")
        self.margin, self.folder, self.keep = margin, base / folder, checks.flag("keep", keep)
        self.timeout = None if timeout is None else checks.positive("timeout", timeout)
        self.files = [base / file for file in _several(files)]
        # Every byte outside the fields reaches the program as it was, whatever the encoding and the line ends.
        self.templates = {
            _TEMPLATE_ENDING.sub("", Path(file).name): _template(base / file) for file in _several(template)
        }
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
        fields = [field for text in (*self.templates.values(), *self.arguments) for field in _FIELD.finditer(text)]
        for field in fields:
            _check_format(field)
        self.fields = list(dict.fromkeys(field[1] for field in fields))
        self.__signature__ = with_margin(self.fields, self.outputs, margin)

    def __call__(self, /, **inputs: Any) -> Any:
        def filled(text: str) -> str:
            return _FIELD.sub(lambda field: _formatted(inputs[field[1]], field[2]), text)

        arguments = [filled(word) for word in self.arguments]
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            folder = Path(tempfile.mkdtemp(prefix=time.strftime("run-%Y%m%d-%H%M%S-"), dir=self.folder))
            for file in self.files:
                (shutil.copytree if file.is_dir() else shutil.copy2)(file, folder / file.name)
            for name, text in self.templates.items():
                (folder / name).write_bytes(filled(text).encode("utf-8", "surrogateescape"))
        except OSError as error:
            raise ModelUnavailableError(f"The run's folder cannot be set up in {self.folder}: {error}.") from None
        try:
            code = run_program(arguments, folder, self.timeout)
        except OSError as error:
            shutil.rmtree(folder, ignore_errors=True)
            raise ModelUnavailableError(
                f"The program {arguments[0]!r} cannot be started: {error.strerror}. Install it or give its full path; "
                "put the interpreter before a script."
            ) from None
        try:
            if code != 0:
                ending = f"was killed after {self.timeout:g} s" if code is None else f"ended with exit code {code}"
                raise ModelError(f"{Path(arguments[0]).name} {ending}.")
            outputs = {name: output.read(folder) for name, output in self.outputs.items()}
        except ModelError as error:
            raise ModelError(f"{error} Its folder is {folder}.{_last_words(folder)}") from None
        answer = margin_of(outputs, inputs, self.margin)
        if not self.keep:
            shutil.rmtree(folder, ignore_errors=True)
        return answer

    def fingerprint(self) -> dict[str, Any]:
        """Return all that decides the values: not the timeout, nor where the files are."""
        words = [Contents(Path(w)) if os.path.isabs(w) and os.path.isfile(w) else w for w in self.arguments]
        return {
            "command": {str(position): word for position, word in enumerate(words)},
            "template": self.templates,
            "files": {file.name: Contents(file) for file in self.files},
            "output": {name: repr(output) for name, output in self.outputs.items()},
            "margin": self.margin,
        }


def _several(places: Place | Sequence[Place]) -> Sequence[Place]:
    return [places] if isinstance(places, str | os.PathLike) else places


def _template(path: Path) -> str:
    data = read_bytes(path, 16 * limits.TABLE_BYTES)
    if b"\0" in data[:4096]:
        raise InputError(f"The template {path} is UTF-16 or not text. Save it as UTF-8.")
    text = data.removeprefix(b"\xef\xbb\xbf").decode("utf-8", "surrogateescape")
    if stray := re.search(r"\{\{[ \t]*[^\W\d][^{}\n]*\}\}", _FIELD.sub("", text)):
        raise InputError(f"The template {path} has {stray[0]!r:.60}. A field is {{{{name}}}} or {{{{name:format}}}}.")
    return text


def _check_format(field: re.Match[str]) -> None:
    try:
        text = _formatted(1 / 3, field[2])
    except ValueError:
        raise InputError(f"{field[0]} has no valid format. Write one such as {{{{{field[1]}:.12e}}}}.") from None
    if "%" in text:
        raise InputError(f"{field[0]} would be written as a percentage. Use a format such as .12e.")


def _formatted(value: float, style: str | None) -> str:
    return format(value, style) if style else repr(value if isinstance(value, int) else float(value))


def _last_words(folder: Path) -> str:
    for name in (STDERR, STDOUT):
        with (folder / name).open("rb") as file:
            file.seek(max(file.seek(0, os.SEEK_END) - 2000, 0))
            lines = [line for line in file.read().decode(errors="replace").splitlines() if line.strip()]
        if lines:
            return f" The end of {name}:\n" + "\n".join(lines[-8:])
    return ""
