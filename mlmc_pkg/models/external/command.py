"""A simulator in any language, run without a shell in a scratch folder of its own."""

import functools
import itertools
import os
import re
import shlex
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any, ClassVar

import pydantic
from pydantic import BeforeValidator, Field

from mlmc_pkg.errors import Killed, SampleError, suggestion
from mlmc_pkg.files import decode, entries_within
from mlmc_pkg.levels import ENDLESS, Level
from mlmc_pkg.models.base import Outputs, Recheck
from mlmc_pkg.models.external import numbers, process
from mlmc_pkg.models.external.base import Coupled
from mlmc_pkg.models.external.controls import read_past_controls, without_colours
from mlmc_pkg.models.external.named import Reading
from mlmc_pkg.models.external.per_level import Place, existing, level_names
from mlmc_pkg.models.external.placeholders import Text
from mlmc_pkg.models.external.sources import STDOUT, Source
from mlmc_pkg.notes import Note
from mlmc_pkg.numerics.randomness.stream import block_stream
from mlmc_pkg.text import printable
from mlmc_pkg.usercode.digests import in_force
from mlmc_pkg.validation import Duration, InputFile, Listed, locate

COPIED_BYTES = 2**24
"""A larger file is linked into the scratch folder, so the program must not write to it."""


def _words(given: Any) -> Any:
    words = shlex.split(given) if isinstance(given, str) else given
    if isinstance(words, list) and any(isinstance(word, dict) for word in words):
        raise ValueError('put quotes round each placeholder, as in "{level}"')
    return [str(word) for word in words] if isinstance(words, list) else words


def _option(word: str) -> str:
    """The `--mesh=` before a file's name."""
    return "".join(word.rpartition("=")[:2]) if word.startswith("-") else ""


def _is_within(name: str) -> bool:
    return not (Path(name).is_absolute() or ".." in Path(name).parts or name.startswith("~"))


class Command(Coupled):
    """Any executable. Its outputs are found by `read`, or else they are the numbers on its last line."""

    command: Annotated[list[str], Field(min_length=1), BeforeValidator(_words)]
    """The program and its arguments, with {level}, {seed} and the inputs filled in."""
    templates: dict[str, InputFile] = Field(default_factory=dict)
    """Input files to write in the scratch folder: their names, and the templates to fill in."""
    files: Annotated[list[str], BeforeValidator(_words), Listed] = Field(default_factory=list)
    """Files and folders to place in the scratch folder as they are. A name may depend on the level."""
    constants: dict[str, bool | int | float | str | list[float]] = Field(default_factory=dict)
    """Further values to fill in."""
    read: str | Annotated[dict[str, Source], Field(min_length=1)] | None = None
    """A file whose numbers are the outputs, or for each output its `file` and its `pattern`, `column` or `key`."""
    timeout: Duration | None = None
    """The longest that one run may take."""

    takes_text: ClassVar[bool] = True

    _named: dict[int, Path] = pydantic.PrivateAttr(default_factory=dict)  # files, by position in the command

    @pydantic.model_validator(mode="after")
    def _find_files(self, info: pydantic.ValidationInfo) -> "Command":
        program = self.command[0]
        found = locate(program, info) if os.sep in program else shutil.which(program) or locate(program, info)
        if not os.path.isfile(found):
            raise ValueError(f"command: there is no program '{program}' on PATH or beside the config file")
        if not os.access(found, os.X_OK):
            raise ValueError(f"command: {found} is not executable; chmod +x it, or name its interpreter first")
        self._named[0] = Path(found).absolute()
        for k, word in list(enumerate(self.command))[1:]:
            name = word.removeprefix(_option(word))
            if name not in [*self.templates, *self.files, *self._results] and os.path.isfile(locate(name, info)):
                self._named[k] = locate(name, info)
        for name in self.templates:
            if not _is_within(name) or self.templates[name].is_dir():
                raise ValueError(f"templates: '{name}' must be a file within the scratch folder, made from a file")
        for name in filter(lambda name: not _is_within(name), self._results):
            raise ValueError(f"read: runs may overlap, so '{name}' must be a file within the scratch folder")
        self._check_placeholders()
        fixed = [path for text, _, path in self._placed(self.lowest) if not text.names]
        (info.context or {}).get("files", []).extend([*self._named.values(), *fixed])
        return self

    @property
    def _results(self) -> list[str]:
        return [self.read] if isinstance(self.read, str) else [source.file for source in (self.read or {}).values()]

    @functools.cached_property
    def _known(self) -> list[str]:
        return [*level_names(self.lowest), "seed", *self.random, *self.per_level.names, *self.constants]

    @functools.cached_property
    def _arguments(self) -> list[Text]:
        return [Text(word, self._known) for word in self.command]

    @functools.cached_property
    def _templates(self) -> dict[str, tuple[Text, str]]:
        """Each template's text and encoding. Bytes other than the placeholders pass through as they are."""
        texts = {}
        for name, path in self.templates.items():
            data = path.read_bytes()
            wide = {b"\xff\xfe": "utf-16-le", b"\xfe\xff": "utf-16-be"}.get(data[:2], "utf-8")
            texts[name] = Text(data.decode(wide, "surrogateescape"), self._known), wide
        return texts

    @functools.cached_property
    def _files(self) -> list[Text]:
        return [Text(name, self._known) for name in self.files]

    @property
    def _texts(self) -> list[Text]:
        return [*self._arguments, *(text for text, _ in self._templates.values()), *self._files]

    def _check_placeholders(self) -> None:
        for name in (name for name in self._known if self._known.count(name) > 1):
            raise ValueError(f"'{name}' is the name of two things, or of the level or the seed; rename one")
        if any(text.names & {"seed", *self.random} for text in self._files):
            raise ValueError("files: a name may depend on the level, but not on what is random; use `templates`")
        used = {name for text in self._texts for name in text.names}
        levels = list(level_names(self.lowest)) * (self.fidelities() != 1)
        for name in [*(self.per_level.names or levels), *self.random]:
            if name not in used:
                raise ValueError(f"neither the command nor a template uses {{{name}}}; add it")
        if not all(text.plain for text in self._texts):
            self._try_formats()

    def _try_formats(self) -> None:
        drawn = self.inputs.draw(1, 16, block_stream(0, Level.step(0), 0))
        allowed = {name: 0.1 * x.std() for name, x in drawn.items() if x.std() and not self.random[name].is_text}
        for text, inputs in itertools.product(self._texts, self.inputs_of(drawn, 16)):
            values = self._fixed(self.lowest) | inputs | {"seed": 1}
            text.words(values)
            text.check_rounding(values, allowed | self._allowed_rounding(self.lowest))

    def _fixed(self, place: Place) -> dict[str, Any]:
        return {**level_names(place), **self.per_level.at(place), **self.constants}

    def _allowed_rounding(self, place: Place) -> dict[str, float]:
        return {name: 0.01 * abs(x) for name, x in self._fixed(place).items() if isinstance(x, float)}

    def _placed(self, place: Place) -> Iterator[tuple[Text, str, Path]]:
        """Each of `files`, with its name in the scratch folder and its path."""
        for text in self._files:
            if not (path := existing(self.per_level.folder, name := text.filled(self._fixed(place)))):
                raise ValueError(f"files: '{name}' does not exist; paths are relative to the config file")
            yield text, name if _is_within(name) else path.name, path

    def _by_level(self, place: Place) -> dict[int, Path]:
        """The files beside the config that arguments such as mesh{level}.msh name, by position in the command."""
        fixed, found = self._fixed(place), {}
        for k, text in enumerate(self._arguments):
            if text.names and text.names <= fixed.keys():
                name = (word := text.filled(fixed)).removeprefix(_option(word))
                made = name in [*self.templates, *self._results, *(name for _, name, _ in self._placed(place))]
                if not (made or os.path.isabs(name) or name.isdigit()) and os.path.isfile(self.per_level.folder / name):
                    found[k] = (self.per_level.folder / name).absolute()
        return found

    def level_files(self, place: Place) -> list[Path]:
        placed = [path for text, _, path in self._placed(place) if text.names]
        return [*super().level_files(place), *placed, *self._by_level(place).values()]

    def top_level(self) -> int | None:
        """Files by level end where the first is missing."""
        top = super().top_level()
        if isinstance(self.lowest, int) and (count := len(self.level_files(self.lowest))):
            for level in range(self.lowest + 1, (ENDLESS if top is None else top) + 1):
                try:
                    missing = len(self.level_files(level)) < count
                except (ValueError, SampleError):
                    missing = True
                if missing:
                    return level - 1
        return top

    def outputs(self) -> Outputs:
        return super().outputs()._replace(names=list(self.read)) if isinstance(self.read, dict) else super().outputs()

    def identity(self) -> Any:
        version, fields = super().identity()
        fields["command"] = [
            [_option(word), in_force().path(self._named[k])] if k in self._named else word
            for k, word in enumerate(self.command)
        ]
        if self.files:
            fields["files"] = [
                self.files[k] if text.names else [name, in_force().path(path)]
                for k, (text, name, path) in enumerate(self._placed(self.lowest))
            ]
        # Release 0.1.0 passed {k:.3f} and {a[0]} on as plain text, so a command that has them gets another key.
        return [version, fields | ({} if all(text.plain for text in self._texts) else {"formats": True})]

    def recheck(self) -> Recheck | None:
        if isinstance(self.read, dict) and any(source.column is not None for source in self.read.values()):
            return Recheck("`column` could read the wrong table", samples=1, agreement=1e-4)
        return None

    def evaluate(self, level: Place, inputs: dict[str, Any], seed: int, last_try: bool) -> Reading:
        with process.tidy_exit():
            scratch = Path(tempfile.mkdtemp(prefix="mlmc-run-"))
            kept = None
            try:
                words = self._set_up(scratch, level, {**inputs, "seed": seed})
                ended = process.run(words, scratch, self.timeout)
                try:
                    if not (fault := ended.fault):
                        return self._reading(ended.output, scratch)
                except ValueError as error:
                    fault = str(error)
                kept = self._keep(scratch, ended) if last_try else None
            finally:
                if kept != scratch:
                    shutil.rmtree(scratch, ignore_errors=True)
        hint = " Files that it opens beside the config belong in `files`." * (ended.fault.startswith("It ended"))
        message = (
            f"{fault}\nCommand: {shlex.join(words):.2000}\nOutput: {_end(ended.output)}\n"
            f"Error output: {_end(ended.errors)}\nIts folder is kept as {kept}.{hint}"
        )
        raise (Killed if ended.killed else SampleError)(printable(message))

    def _set_up(self, scratch: Path, level: Place, drawn: dict[str, Any]) -> list[str]:
        """Fill the scratch folder, and return the command."""
        try:
            values, placed = self._fixed(level) | drawn, {name: path for _, name, path in self._placed(level)}
            for text in self._texts:
                text.check_rounding(values, self._allowed_rounding(level))
            values |= {
                name: str(path) for name, path in self.per_level.files(level).items() if values[name] not in placed
            }
            for name, path in placed.items():
                (scratch / name).parent.mkdir(parents=True, exist_ok=True)
                if path.is_dir():
                    _place_folder(path, scratch / name)
                else:
                    _place(path, scratch / name)
            for name, (text, encoding) in self._templates.items():
                (scratch / name).parent.mkdir(parents=True, exist_ok=True)
                (scratch / name).unlink(missing_ok=True)  # it may be a link to one of the user's files
                (scratch / name).write_bytes(text.filled(values).encode(encoding, "surrogateescape"))
            named = self._named | self._by_level(level)
            return [
                word
                for k, text in enumerate(self._arguments)
                for word in ([_option(self.command[k]) + str(named[k])] if k in named else text.words(values))
            ]
        except ValueError as error:
            raise SampleError(f"{error}.") from None

    def _reading(self, output: str, scratch: Path) -> Reading:
        @functools.cache
        def text(name: str) -> str:
            if name != STDOUT and not (scratch / name).is_file():
                written = [str(path.relative_to(scratch)) for path in scratch.rglob("*") if path.is_file()][:20]
                raise ValueError(f"the run wrote no such file; {suggestion(name, [*written, STDOUT])}")
            return output if name == STDOUT else decode((scratch / name).read_bytes())

        if self.read is None:
            last_line = functools.partial(numbers.last_line, expected=self._declared_outputs)
            return read_past_controls(last_line, without_colours(output))
        where = ""
        try:
            if isinstance(self.read, str):
                where = f"read: in {self.read}"
                return read_past_controls(numbers.all_numbers, without_colours(text(self.read)))
            found = []
            for name, source in self.read.items():
                where = f"read.{name}: in {source.file}"
                names = f"{source.file}.names"
                has_names = source.column is not None and (scratch / names).is_file()
                found.append(source.find(text(source.file), text(names) if has_names else ""))
        except ValueError as error:
            raise ValueError(f"{where}, {error}") from None
        lines = dict.fromkeys(" ".join(line.split())[:200] for _, line in found)
        return Reading([value for value, _ in found], Note(line=" / ".join(lines)))

    def _keep(self, scratch: Path, ended: process.Ended) -> Path:
        """A job moves the folder from its node to where the user can see it."""
        for name, text in [("stdout", ended.output), ("stderr", ended.errors)]:
            (scratch / f"mlmc-{name}.txt").write_text(text, "utf-8")
        if not self._job_folder:
            return scratch
        target = self._job_folder / "failed" / scratch.name
        return shutil.copytree(scratch, target, symlinks=True)


def _place_folder(source: Path, target: Path) -> None:
    """Copy a folder with all that its links lead to."""
    for entry in entries_within(source):
        copy = target / entry.relative_to(source)
        if entry.is_dir():
            copy.mkdir(exist_ok=True)
        else:
            _place(entry, copy)


def _place(source: Path, target: Path) -> None:
    target.unlink(missing_ok=True)
    (shutil.copy if os.path.getsize(source) <= COPIED_BYTES else os.symlink)(source, target)


def _end(stream: str) -> str:
    """Return the last lines of a stream. A run of NULs is cut to one, so that padding cannot crowd out a message."""
    stream = re.sub(r"\0+", "\0", without_colours(stream))
    return "\n  ".join(stream[-2000:].strip().split("\n")[-12:]) or "(none)"
