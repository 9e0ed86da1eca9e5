"""From `my_model.py:sample`, `package.module:sample` or a function itself, to a keyed function."""

import functools
import importlib
import importlib.util
import sys
import traceback
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from types import ModuleType
from typing import Annotated, Any, NamedTuple

from pydantic import PlainSerializer, PlainValidator, ValidationInfo

from mlmc_pkg.errors import suggestion
from mlmc_pkg.files import digest, path_digest
from mlmc_pkg.usercode.digests import PRESENT, RELEASED, Digests, in_force
from mlmc_pkg.usercode.sources import find_module, is_local, local_modules
from mlmc_pkg.validation import locate


@dataclass
class Function:
    """A user's function. `files` and `code` are empty if it was passed as an object."""

    call: Callable[..., Any]
    name: str
    files: list[Path] = field(default_factory=list)
    code: dict[Digests, str] = field(default_factory=dict)

    def __call__(self, *arguments: Any, **named: Any) -> Any:
        return self.call(*arguments, **named)

    @property
    def key(self) -> str:
        if self.code:
            return digest(self.code[in_force()])
        return digest(self._description if in_force() is PRESENT else repr(in_force().value(self.call)))

    @functools.cached_property
    def _description(self) -> str:
        return repr(PRESENT.value(self.call))

    def may_call_sampler(self) -> bool:
        """Return whether its code mentions `mlmc_pkg.sampler`, whose samples are no part of that code's digest."""
        texts = [path.read_text("latin-1") for path in self.files if path.suffix == ".py"] or [self._description]
        return any("mlmc_pkg" in text and "sampler" in text for text in texts)


class _Loaded(NamedTuple):
    module: ModuleType
    files: dict[Path, str]  # each with the digest of its bytes
    code: dict[Digests, str]


_loaded: dict[tuple[Path, str], _Loaded] = {}
_local_names: set[str] = set()


def load_function(given: Any, folder: Path) -> Function:
    if isinstance(given, Function):
        return given
    if callable(given):
        return Function(given, getattr(given, "__name__", type(given).__name__))
    source, _, name = (part.strip() for part in str(given).rpartition(":"))
    if not source or not name.isidentifier():
        raise ValueError(f"'{given}' names no function; write my_model.py:sample or package.module:sample")
    place = folder, source
    if place not in _loaded or any(not f.is_file() or path_digest(f) != d for f, d in _loaded[place].files.items()):
        _loaded[place] = _load(source, folder)
    module, files, code = _loaded[place]
    functions = [key for key, value in vars(module).items() if callable(value) and not key.startswith("_")]
    if not callable(getattr(module, name, None)):
        raise ValueError(f"{source} has no function '{name}'; {suggestion(name, functions)}")
    return Function(getattr(module, name), str(given), list(files), {k: f"{name} {x}" for k, x in code.items()})


def _load(source: str, folder: Path) -> _Loaded:
    """Import afresh, so that the code that runs is the code that is keyed."""
    path = (folder / Path(source).expanduser()) if source.endswith(".py") else None
    if path and not path.is_file():
        near = suggestion(path.name, [file.name for file in path.parent.glob("*.py")] or ["my_model.py"])
        raise ValueError(f"'{path}' does not exist; paths are relative to the config file; {near}")
    for entry in dict.fromkeys(map(str, [folder, path.parent if path else folder])):
        sys.path[:] = [entry] + [other for other in sys.path if other != entry]
    while _local_names:
        sys.modules.pop(_local_names.pop(), None)
    importlib.invalidate_caches()
    name = f"_mlmc_user_{digest(str(path))}" if path else source
    # Bytecode is trusted by file size and whole seconds, which misses a quick edit.
    writes, sys.dont_write_bytecode = sys.dont_write_bytecode, True
    try:
        file = path or find_module(source)
        if file is None:
            raise ModuleNotFoundError(f"no module '{source}'; install it, or name a file as my_model.py:sample")
        for stale in [n for n, f in local_modules(name, file).items() if is_local(f)]:
            sys.modules.pop(stale, None)
        module = _run_file(name, path) if path else importlib.import_module(source)
        modules = local_modules(name, file)  # again, as the module may have extended sys.path
    except (Exception, SystemExit) as error:
        raise ValueError(f"importing {source} failed: {fault(error)}") from None
    finally:
        sys.dont_write_bytecode = writes
    _local_names.update(n for n, f in modules.items() if is_local(f))
    revisions = _revisions([sys.modules[n] for n in modules if n in sys.modules])
    code = {}
    for digests in (PRESENT, RELEASED):
        others = sorted(f"{n} {digests.module(f)}" for n, f in modules.items() if n != name)
        code[digests] = " ".join([digests.module(file), *others, *revisions])
    return _Loaded(module, {f: path_digest(f) for f in modules.values()}, code)


def _revisions(modules: list[ModuleType]) -> list[str]:
    """Return the marks of the samplers that these modules hold, where their samples have changed since a release."""
    held = [value for module in modules for value in vars(module).values() if hasattr(type(value), "_mlmc_revision")]
    return sorted({mark for value in held for mark in value._mlmc_revision()})


def _run_file(name: str, path: Path) -> ModuleType:
    spec = importlib.util.spec_from_file_location(name, path)
    assert spec
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    exec(compile(path.read_bytes(), path, "exec"), vars(module))
    return module


def fault(error: BaseException) -> str:
    """An exception in one line, with the last place in the user's code that it passed."""
    frames = traceback.extract_tb(error.__traceback__)
    own = [f for f in frames if not f.filename.startswith("<frozen") and is_local(Path(f.filename))]
    place = f" ({own[-1].filename}, line {own[-1].lineno})" if own else ""
    return f"{type(error).__name__}: {error}{place}"


def _validate(given: Any, info: ValidationInfo) -> Function:
    function = load_function(given, locate(".", info))
    (info.context or {}).get("files", []).extend(function.files)
    (info.context or {}).get("functions", []).append(function)
    return function


UserFunction = Annotated[Function, PlainValidator(_validate), PlainSerializer(lambda function: function.key)]
"""The type of a parameter that is a Python function."""
