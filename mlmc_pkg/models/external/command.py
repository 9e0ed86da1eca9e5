"""A simulator in any language, run without a shell in a scratch folder of its own."""

import contextlib
import functools
import os
import re
import shlex
import shutil
import signal
import subprocess
import tempfile
from pathlib import Path
from typing import Annotated, Any

import pydantic

from mlmc_pkg.errors import SampleError, suggestion
from mlmc_pkg.files import decode, path_digest
from mlmc_pkg.levels import Index
from mlmc_pkg.models.external.base import Coupled
from mlmc_pkg.validation import Duration, InputFile, locate

_PLACEHOLDER = re.compile(r"\{\{([^\W\d]\w*)\}\}|(?<!\$)\{([^\W\d]\w*)\}")
_NUMBER = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+))(?:[deq]([-+]?\d+)|((?<=\d)[-+]\d{3}))?")
_NOT_FINITE = re.compile(r"[-+]?(nan(\(\w*\))?|inf(inity)?|\*{3,}|1\.#\w+)")


def _words(given: Any) -> Any:
    words = shlex.split(given) if isinstance(given, str) else given
    if isinstance(words, list) and any(isinstance(word, dict) for word in words):
        raise ValueError('put quotes round each placeholder, as in "{level}"')
    return [str(word) for word in words] if isinstance(words, list) else words


class Command(Coupled):
    """Any executable. The numbers on its last line of output are the result."""

    command: Annotated[list[str], pydantic.Field(min_length=1), pydantic.BeforeValidator(_words)]
    """The program and its arguments, with {level}, {seed} and the random inputs filled in."""
    templates: dict[str, InputFile] = pydantic.Field(default_factory=dict)
    """Input files to write in the scratch folder: their names, and the templates to fill in."""
    timeout: Duration | None = None
    """The longest that one run may take."""

    _files: dict[int, Path] = pydantic.PrivateAttr(default_factory=dict)  # by position in the command

    @pydantic.model_validator(mode="after")
    def _find_files(self, info: pydantic.ValidationInfo) -> "Command":
        program = self.command[0]
        found = locate(program, info) if os.sep in program else shutil.which(program) or locate(program, info)
        if not os.path.isfile(found):
            raise ValueError(f"command: there is no program '{program}' on PATH or beside the config file")
        if not os.access(found, os.X_OK):
            raise ValueError(f"command: {found} is not executable; chmod +x it, or name its interpreter first")
        self._files[0] = Path(found).absolute()
        for k, word in list(enumerate(self.command))[1:]:
            name = word.rpartition("=")[2] if word.startswith("-") else word
            if name not in self.templates and os.path.isfile(locate(name, info)):
                self._files[k] = locate(name, info)
        (info.context or {}).get("files", []).extend(self._files.values())
        return self

    @pydantic.model_validator(mode="after")
    def _placeholders_agree(self) -> "Command":
        levels = [f"level{d}" for d in range(self.directions())] if self.directions() > 1 else ["level"]
        known = [*levels, "seed", *self.random]
        if len(set(known)) < len(known):
            raise ValueError("random: `level` and `seed` are taken; rename the input")
        for name in self.templates:
            if Path(name).is_absolute() or ".." in Path(name).parts or self.templates[name].is_dir():
                raise ValueError(f"templates: '{name}' must be a file within the scratch folder, made from a file")
        texts = [*self.command, *(text for text, _ in self._templates.values())]
        used = {name for text in texts for _, name in _PLACEHOLDER.findall(text) if name}
        for name in sorted(used - set(known)):
            raise ValueError(
                f"unknown placeholder {{{name}}}; write {{{{{name}}}}} for plain text, or {suggestion(name, known)}"
            )
        for name in [*levels * (self.fidelities() != 1), *self.random]:
            if name not in used:
                raise ValueError(f"neither the command nor a template uses {{{name}}}; add it")
        return self

    @functools.cached_property
    def _templates(self) -> dict[str, tuple[str, str]]:
        """Each template's text and encoding. Bytes other than the placeholders pass through as they are."""
        texts = {}
        for name, path in self.templates.items():
            data = path.read_bytes()
            wide = {b"\xff\xfe": "utf-16-le", b"\xfe\xff": "utf-16-be"}.get(data[:2], "utf-8")
            texts[name] = data.decode(wide, "surrogateescape"), wide
        return texts

    def identity(self) -> Any:
        version, fields = super().identity()
        fields["command"] = [
            [self._option(k), path_digest(self._files[k])] if k in self._files else word
            for k, word in enumerate(self.command)
        ]
        return [version, fields]

    def _option(self, k: int) -> str:
        """The `--mesh=` before a file's name."""
        return "".join(self.command[k].rpartition("=")[:2]) if self.command[k].startswith("-") else ""

    def evaluate(self, level: int | Index, inputs: dict[str, float], seed: int) -> list[float]:
        levels = {f"level{d}": i for d, i in enumerate(level)} if isinstance(level, tuple) else {"level": level}
        values = {**inputs, **levels, "seed": seed}

        def fill(text: str) -> str:
            return _PLACEHOLDER.sub(lambda m: f"{{{m[1]}}}" if m[1] else repr(values[m[2]]).removesuffix(".0"), text)

        words = [
            self._option(k) + str(self._files[k]) if k in self._files else fill(w) for k, w in enumerate(self.command)
        ]
        with tempfile.TemporaryDirectory(prefix="mlmc-run-", ignore_cleanup_errors=True) as scratch:
            for name, (text, encoding) in self._templates.items():
                Path(scratch, name).parent.mkdir(parents=True, exist_ok=True)
                Path(scratch, name).write_bytes(fill(text).encode(encoding, "surrogateescape"))
            fault, output, errors = _run(words, scratch, self.timeout)
        try:
            if not fault:
                return last_line_numbers(output)
        except ValueError as error:
            fault = str(error)
        raise SampleError(f"{fault}\nCommand: {shlex.join(words)}\nError output: {errors[-2000:].strip() or '(none)'}")


def _run(words: list[str], folder: str, timeout: float | None) -> tuple[str, str, str]:
    """What went wrong, if anything, and the ends of the output and the error output."""
    with tempfile.TemporaryFile() as output, tempfile.TemporaryFile() as errors:
        try:
            # With a timeout the run gets its own process group, so that its children can be ended with it.
            process = subprocess.Popen(
                words, cwd=folder, stdin=subprocess.DEVNULL, stdout=output, stderr=errors,
                process_group=0 if timeout else None,
            )  # fmt: skip
        except OSError as error:
            return f"It could not be started: {error.strerror}. Does a script lack its #! line?", "", ""
        try:
            fault = f"It ended with status {status}." if (status := process.wait(timeout)) else ""
        except subprocess.TimeoutExpired:
            fault = f"It ran beyond its `timeout` of {timeout:g} s."
        finally:
            if process.poll() is None:
                with contextlib.suppress(ProcessLookupError):
                    (os.killpg if timeout else os.kill)(process.pid, signal.SIGKILL)
                process.wait()
        for file in (output, errors):
            file.seek(max(file.seek(0, os.SEEK_END) - 2**24, 0))
        return fault, decode(output.read()), decode(errors.read())


def last_line_numbers(output: str) -> list[float]:
    """Numbers as C, Fortran and Python print them, set apart by spaces, commas, brackets or labels."""
    line = output.strip().rpartition("\n")[2].strip()
    if re.search(r"\d,\d", line) and "." not in line and (line.count(",") == 1 or re.search(r"\d[;\s]+[-+]?\d", line)):
        raise ValueError(
            f"Its last line, {line!r:.200}, may hold decimal commas. Print points, or a space after each comma."
        )
    numbers = []
    for word in re.split(r"[\s,;=:\[\]()]+", line.lower()):
        if match := _NUMBER.fullmatch(word):
            numbers.append(float(f"{match[1]}e{match[2] or match[3] or 0}"))
        elif _NOT_FINITE.fullmatch(word):
            raise ValueError(f"Its last line, {line!r:.200}, holds a NaN or an overflow.")
        elif re.match(r"[-+.\N{MINUS SIGN}]*\d", word):
            raise ValueError(f"In its last line, {word!r:.60} is not a number. Set numbers apart with spaces.")
    if not numbers:
        raise ValueError(f"Its last line, {line!r:.200}, holds no number. Print the outputs last.")
    return numbers
