"""A description of a function passed as an object: its code and every value that it reads.

Its file would not do. The file may have changed since it was imported, a notebook has none, and a closure or a global
may be set at run time. The description holds no bytecode and no pickle where it can avoid them, since both change with
the version of Python.
"""

import concurrent.futures
import contextlib
import copyreg
import dataclasses
import dis
import enum
import functools
import gc
import importlib
import multiprocessing.pool
import sys
import types
import typing
from collections.abc import Iterator
from pathlib import PurePath
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

from mlmc_pkg.files import digest
from mlmc_pkg.usercode.definitions import definition_of, definition_text, nested_code
from mlmc_pkg.usercode.logs import is_log, only_written
from mlmc_pkg.usercode.sources import find_module
from mlmc_pkg.usercode.walking import Describe, Walk

_BOOKKEEPING = ("_abc_impl", "_is_protocol", "_is_runtime_protocol", "__annotate__", "__annotate_func__")
"""Members that Python adds to a class or a module, and that differ between versions or processes."""


def describe(value: Any) -> Any:
    """Return JSON data that changes whenever the value does. 100 and 100.0 are described alike."""
    while True:
        loaded = len(sys.modules)
        description = Description.over(value)[0]
        if len(sys.modules) == loaded:  # else an import on the way may have added a member to a package
            return description


class Description(Walk):
    """Describes the user's own functions and classes by their source, and a library's by their names."""

    def __init__(self, thorough: bool) -> None:
        super().__init__(thorough)
        self._instances: dict[int, tuple[str, Any]] = {}  # by id, each digest with its instance

    def is_scalar(self, value: Any) -> bool:
        return type(value) in (bool, int, float, str)

    def parts(self, value: Any, inner: Describe) -> Any:
        if hasattr(type(value), "_mlmc_identity"):
            return inner(value._mlmc_identity())
        if type(value) is dict:
            return {key if isinstance(key, str) else repr(inner(key)): inner(item) for key, item in value.items()}
        if type(value) in (list, tuple):
            return [inner(item) for item in value]
        if type(value) in (set, frozenset):
            return sorted(repr(inner(item)) for item in value)
        if type(value) in (bytes, bytearray):
            return digest(bytes(value))
        if isinstance(value, FunctionType) and self.is_local(value.__code__.co_filename):
            read = self.cover(value, self._values_read(value))
            return inner([_code(value.__code__), value.__defaults__, value.__kwdefaults__, read])
        if isinstance(value, ModuleType | type) and self.is_users(value):
            return inner([self._members(value), getattr(value, "__bases__", ())])
        if isinstance(value, ModuleType):
            return value.__name__
        if isinstance(value, type):
            return _library_name(value)
        if id(value) not in self._instances:  # objects may share their parts many times over
            own = self.is_users(type(value))
            description = inner(self._users_instance(value) if own else self._library_instance(value))
            if isinstance(value, int | float | str) and not own:  # such as NumPy's float64
                return description
            self._instances[id(value)] = digest(repr(description)), value
        return self._instances[id(value)][0]

    def _values_read(self, function: FunctionType) -> dict[str, Any]:
        """Return the globals, closure variables and local modules that a function uses, without its logs."""
        code, namespace = function.__code__, function.__globals__
        values = {name: namespace[name] for name in _global_names(code) if name in namespace} | _closure(function)
        definition = definition_of(code)
        for name, writes in (only_written(definition) if definition else {}).items():
            if name in values and is_log(values[name], writes):
                del values[name]
        for name, value in list(values.items()):
            if isinstance(value, FunctionType) and self.is_local(value.__code__.co_filename):
                values |= {f"{name}.{key}": item for key, item in vars(value).items() if not key.startswith("__")}
        for name in _imported_names(code, namespace.get("__package__")):
            if (file := find_module(name)) and self.is_local(str(file)):
                with contextlib.suppress(Exception):  # the run will report the fault
                    values[f"import {name}"] = importlib.import_module(name)
        return dict(sorted(values.items()))

    def _members(self, owner: ModuleType | type) -> dict[str, Any]:
        """Return what the user wrote in a module or a class, without what Python has generated."""
        members = {}
        for name, member in vars(owner).items():
            function = getattr(member, "__func__", member)
            if name in _BOOKKEEPING or isinstance(member, types.MemberDescriptorType):
                continue
            if name.startswith("_") and isinstance(function, FunctionType) and isinstance(owner, type):
                written = not self._is_generated(function)
            else:
                is_special = name.startswith("__") or (isinstance(owner, enum.EnumType) and name.startswith("_"))
                written = not is_special or isinstance(function, FunctionType)
            if written:
                members[name] = member
        if dataclasses.is_dataclass(owner):
            members["field defaults"] = [
                [field.name, *(x for x in (field.default, field.default_factory) if x is not dataclasses.MISSING)]
                for field in dataclasses.fields(owner)
            ]
        return members

    def _is_generated(self, method: FunctionType) -> bool:
        """Return whether a method was added by `dataclass`, `NamedTuple`, `Enum` or the like."""
        method = getattr(method, "__wrapped__", method)
        if not isinstance(method, FunctionType):
            return False
        of_dataclass = method.__code__.co_qualname.startswith("__create_fn__")
        of_named_tuple = method.__globals__.get("__name__", "").startswith("namedtuple_")
        of_library = not self.is_local(method.__code__.co_filename)
        wraps_another = any(isinstance(item, FunctionType) for item in _closure(method).values())
        return of_dataclass or of_named_tuple or (of_library and not wraps_another)

    def _users_instance(self, value: Any) -> list[Any]:
        """Return an object's class, its attributes, and the content that it has as a list, an array or the like."""
        kind = type(value)
        if isinstance(value, enum.Enum):
            return [kind, value.name, value.value]
        extends_library = not all(map(self.is_users, kind.__mro__[:-1]))
        return [kind, object.__getstate__(value), _reduced(value) if extends_library else None]

    def _is_importable(self, value: Any) -> bool:
        """Return whether a value is what a library's module holds under the value's own name."""
        module, name = getattr(value, "__module__", None), getattr(value, "__qualname__", None)
        if not (isinstance(module, str) and isinstance(name, str)):
            return False
        file = getattr(sys.modules.get(module), "__file__", None)
        of_library = not self.is_local(file) if file else module in sys.stdlib_module_names
        return of_library and getattr(sys.modules.get(module), name, None) is value

    def _library_instance(self, value: Any) -> Any:
        """Return the parts of an object whose class is Python's or a library's."""
        kind = type(value)
        for scalar in (float, int, str):
            if isinstance(value, scalar) and not isinstance(value, enum.Enum):
                return scalar(value)
        if kind.__module__ in ("typing", "__future__") or isinstance(value, types.UnionType | types.GenericAlias):
            origin = typing.get_origin(value)
            return origin if isinstance(origin, type) and self.is_users(origin) else "a type hint"
        if kind.__name__ == "ufunc":  # one that `numpy.frompyfunc` has made refers to its function
            return [value.__name__, *(item for item in gc.get_referents(value) if isinstance(item, FunctionType))]
        if self._is_importable(value):
            return _library_name(value)
        if "py_func" in getattr(value, "__dict__", {}):  # compiled by Numba
            return value.py_func
        if isinstance(value, PurePath):
            return ["path", str(value)]
        if isinstance(value, CodeType):
            return _bytecode(value)
        if isinstance(value, MethodType):
            return [value.__func__, value.__self__]
        if isinstance(value, property):
            return [value.fget, value.fset]
        if isinstance(value, functools.partial | functools.partialmethod):
            return [value.func, value.args, value.keywords]
        if isinstance(value, functools.cached_property):
            return value.func
        if hasattr(value, "__wrapped__"):
            # The wrapper's name and settings count, as a gradient is not its function, but its caches do not.
            settings = [item for item in _closure(value).values() if isinstance(item, int | float | str | tuple)]
            return [_wrapper_name(value), settings, value.__wrapped__]
        if isinstance(value, FunctionType):
            return [_wrapper_name(value), list(_closure(value).values()), value.__defaults__]
        if value is getattr(sys.modules.get("numpy.random.mtrand"), "_rand", None):
            return "NumPy's global generator"  # every distribution of SciPy refers to it, and no sample may use it
        if isinstance(value, types.MappingProxyType):
            return dict(value)
        if kind.__name__ == "_tuplegetter":
            return "a field of a named tuple"
        # An address, as in the text of a pool, a lock or an open file, errs on the side of sampling again.
        if isinstance(value, concurrent.futures.Executor | multiprocessing.pool.Pool):
            return repr(value)
        return _reduced(value) or repr(value)


def _reduced(value: Any) -> list[Any] | None:
    """Return the parts that `pickle` would save of an object, or None if it cannot be pickled."""
    reduce = copyreg.dispatch_table.get(type(value))
    try:
        parts = reduce(value) if reduce else value.__reduce_ex__(4)
    except Exception:  # libraries refuse in many ways
        return None
    if isinstance(parts, str):
        return [type(value), parts]  # the name of a singleton
    maker, arguments, state, items, entries = [*parts, None, None, None][:5]
    if type(state) is dict:
        state = {key: item for key, item in state.items() if key != "__doc__"}
    return [maker, arguments, state, list(items or ()), list(entries or ())]


def _library_name(value: Any) -> str:
    """Return a name without its submodules, which libraries rearrange between versions."""
    return f"{str(value.__module__).partition('.')[0].lstrip('_')}.{value.__qualname__}"


def _wrapper_name(wrapper: Any) -> str:
    """Return the name that a wrapper had before it took that of the function within."""
    return wrapper.__code__.co_qualname if isinstance(wrapper, FunctionType) else _library_name(type(wrapper))


def _closure(function: Any) -> dict[str, Any]:
    """Return a Python function's closure variables by name. Any other object has none."""
    if not isinstance(function, FunctionType):
        return {}
    values = {}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or ()):
        with contextlib.suppress(ValueError):  # the variable has no value yet
            values[name] = cell.cell_contents
    return values


@functools.lru_cache(maxsize=4096)
def _source(definition: Any) -> str:
    return definition_text(definition)


def _code(code: CodeType) -> Any:
    definition = definition_of(code)
    return _source(definition) if definition else code


def _bytecode(code: CodeType) -> list[Any]:
    counts = [code.co_argcount, code.co_kwonlyargcount]
    return [code.co_code, code.co_exceptiontable, code.co_consts, code.co_names, code.co_varnames, counts]


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    for part in nested_code(code):
        yield from dis.get_instructions(part)


@functools.lru_cache(maxsize=4096)
def _global_names(code: CodeType) -> set[str]:
    loads = (step for step in _instructions(code) if step.opname in ("LOAD_GLOBAL", "LOAD_NAME"))
    return {step.argval for step in loads} - {"__name__"}


@functools.lru_cache(maxsize=4096)
def _imported_names(code: CodeType, package: str | None) -> list[str]:
    """Return the modules that the `import` statements within a function may name."""
    names, module = [], ""
    for step in _instructions(code):
        if step.opname == "IMPORT_NAME":
            names.append(module := step.argval)
        elif step.opname == "IMPORT_FROM":
            names.append(f"{module}.{step.argval}".lstrip("."))
    relative = [f"{package}.{name}" for name in names] if package else []
    return [name for name in names + relative if name and not name.endswith(".")]
