"""Outlines of a user's code: texts that change with an edit that can change a result.

An outline leaves out comments, layout and installed libraries. Its hash is a plug-in's
fingerprint, which runs store. So a change to how one is made needs a new scheme in
``config/fingerprints.py``.
"""

import ast
import dis
import inspect
import sys
import sysconfig
from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import partial
from importlib.machinery import ModuleSpec
from importlib.util import find_spec, resolve_name
from pathlib import Path
from types import CodeType, FunctionType
from typing import Any

from scopefl.methods.traits import traits_of

_LIBRARIES = (Path(sysconfig.get_path("stdlib")), Path(__file__).parents[1])
# With these, a file can reach a function without naming it.
_INDIRECT_ACCESS = {"globals", "locals", "vars", "eval", "exec", "modules", "__getattr__"}
_MUTATING_METHODS = {"add", "append", "clear", "extend", "insert", "pop", "setdefault", "update"}
_ASSIGNMENTS = {"STORE_ATTR", "STORE_DEREF", "STORE_GLOBAL", "STORE_SUBSCR"}


def outline_reference(reference: str) -> list[str]:
    """Outline the file of ``my.py:name`` or ``module:name``, and the user's modules it imports."""
    source, _, name = reference.rpartition(":")
    if source.endswith(".py"):
        tree, package = ast.parse(Path(source).read_bytes()), None
    else:
        spec = _python_module(source)
        if spec is None or source.partition(".")[0] == "scopefl":
            return []
        tree, package = _parsed(spec), spec.parent
    tree = _without_unused_functions(tree, name)
    outline, seen, waiting = [_as_text(tree)], {source}, list(_imports(tree, package))
    while waiting:
        module = waiting.pop()
        spec = None if module in seen else _own_module(module)
        if spec:
            seen.add(module)
            outline.append(_as_text(_parsed(spec)))
            waiting += _imports(_parsed(spec), spec.parent)
    return outline


def _without_unused_functions(tree: ast.Module, name: str) -> ast.Module:
    """Drop the functions that nothing else in the file names, so that a file can gain methods."""
    plain = [n for n in tree.body if isinstance(n, ast.FunctionDef) and not n.decorator_list]
    used, waiting = {name}, [node for node in tree.body if node not in plain]
    waiting += [function for function in plain if function.name == name]
    while waiting:
        nodes = ast.walk(waiting.pop())
        names = {getattr(node, "id", None) or getattr(node, "attr", "") for node in nodes} - used
        used |= names
        waiting += [function for function in plain if function.name in names]
    if used & _INDIRECT_ACCESS:
        return tree
    unused = [function for function in plain if function.name not in used]
    return ast.Module([node for node in tree.body if node not in unused], [])


def _imports(tree: ast.Module, package: str | None) -> Iterator[str]:
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            with suppress(ImportError):
                module = resolve_name("." * node.level + (node.module or ""), package)
                yield from (module, *(f"{module}.{alias.name}" for alias in node.names))


def _own_module(name: str) -> ModuleSpec | None:
    """Find a module, unless it is part of a library."""
    with suppress(ImportError, ValueError):
        # Only the top package is looked at first, since finding a module imports its packages.
        top = find_spec(name.partition(".")[0])
        if top and any(map(_is_own_file, [*(top.submodule_search_locations or ()), top.origin])):
            return _python_module(name)
    return None


def _python_module(name: str) -> ModuleSpec | None:
    with suppress(ImportError, ValueError):
        spec = find_spec(name)
        if spec and str(spec.origin).endswith(".py") and Path(str(spec.origin)).is_file():
            return spec
    return None


def _parsed(spec: ModuleSpec) -> ast.Module:
    """Parse a module's file once, as an imported module does not follow it until a reload."""
    if "_scopefl_tree" not in vars(spec):
        vars(spec)["_scopefl_tree"] = ast.parse(Path(str(spec.origin)).read_bytes())
    tree: ast.Module = vars(spec)["_scopefl_tree"]
    return tree


def _is_own_file(file: str | Path | None) -> bool:
    if file is None or str(file).startswith("<frozen"):
        return False
    path = Path(file)
    is_installed = {"site-packages", "dist-packages"} & {*path.parts}
    return not is_installed and not any(map(path.is_relative_to, _LIBRARIES))


def _as_text(code: Any) -> str:
    """Write out a syntax tree without its docstrings, or bytecode without its line numbers."""
    if isinstance(code, ast.AST):
        # Empty fields are left out, since each version of Python adds some.
        fields = (f"{k}={_as_text(v)}" for k, v in ast.iter_fields(code) if v not in (None, []))
        return f"{type(code).__name__}({','.join(fields)})"
    if isinstance(code, CodeType):
        return _as_text([code.co_code, code.co_names, code.co_freevars, code.co_consts])
    if isinstance(code, frozenset):
        return _as_text(sorted(map(_as_text, code)))
    if isinstance(code, list | tuple):
        return f"[{','.join(_as_text(each) for each in code if not _is_docstring(each))}]"
    return repr(code)


def _is_docstring(node: Any) -> bool:
    return isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)


def outline_object(plugin: Any, is_model: bool = False) -> list[str]:
    """Outline a function, class or instance, with the user's code and the values that it reads.

    The values are those of its closure, its globals, its defaults and its attributes. One that the
    code itself changes, such as a list that it appends to, is its state and is left out.

    This reads bytecode, since the source may be gone, or may have been edited since it ran.

    Args:
        plugin: the object. If it is a partial, its ``seed`` argument is left out.
        is_model: leaves out the weights of a network, as a run records those apart.
    """
    if isinstance(plugin, partial):
        keywords = sorted(item for item in plugin.keywords.items() if item[0] != "seed")
        plugin = [plugin.func, plugin.args, keywords] if plugin.args or keywords else plugin.func
    elif is_model and hasattr(type(plugin), "named_modules"):
        plugin = _architecture(plugin)
    return list(_outline(plugin, {}))


def _architecture(network: Any) -> list[Any]:
    """Return a network's list of layers, and each layer's class and plain attributes."""
    parts: list[Any] = [repr(network)]
    for layer in network.modules():
        parts.append(type(layer))
        for name, value in vars(layer).items():
            if isinstance(value, int | float | str) and name[0] != "_" and name != "training":
                parts.append(value)
    return parts


def _outline(thing: Any, seen: dict[int, Any]) -> Iterator[str]:
    if isinstance(thing, int | float | str | bytes | None):
        yield repr(thing)
    elif id(thing) not in seen:
        seen[id(thing)] = thing
        text, parts = _take_apart(thing)
        yield text
        for part in parts:
            yield from _outline(part, seen)


def _take_apart(thing: Any) -> tuple[str, list[Any]]:
    """Return a text for the thing itself, and the other things that it depends on."""
    wrapped = (
        [vars(thing)["__wrapped__"]] if "__wrapped__" in getattr(thing, "__dict__", ()) else []
    )
    if _is_own_function(thing):
        defaults = [thing.__defaults__, thing.__kwdefaults__, vars(traits_of(thing))]
        return _as_text(thing.__code__), [*defaults, *wrapped, *_values_read_by(thing)]
    if inspect.ismethod(thing):
        return "method", [thing.__func__, thing.__self__]
    if isinstance(thing, classmethod | staticmethod):
        return "method", [thing.__func__]
    if isinstance(thing, property):
        return "property", [thing.fget]
    if isinstance(thing, partial):
        return "partial", [thing.func, thing.args, thing.keywords]
    if isinstance(thing, type):
        return thing.__qualname__, list(_own_members(thing).values())
    if inspect.isroutine(thing) or inspect.ismodule(thing):
        return str(getattr(thing, "__name__", "")), wrapped
    if isinstance(thing, Mapping):
        return f"dict of {len(thing)}", [part for item in thing.items() for part in item]
    if isinstance(thing, list | tuple):
        return f"list of {len(thing)}", list(thing)
    if isinstance(thing, set | frozenset):
        return f"set of {len(thing)}", sorted(thing, key=repr)
    if hasattr(thing, "__array__"):
        return _array_hash(thing), []
    if hasattr(thing, "named_modules"):
        return "network", [*_architecture(thing), *thing.state_dict().values()]
    if _own_members(type(thing)):
        return "instance", [type(thing), *_fixed_attributes(thing)]
    # An address or the place of an iterator would differ from run to run.
    is_stable = " at 0x" not in repr(thing) and not isinstance(thing, Iterator)
    return repr(thing) if is_stable else "instance", [type(thing), *wrapped]


def _is_own_function(thing: Any) -> bool:
    return isinstance(thing, FunctionType) and _is_own_file(thing.__code__.co_filename)


def _own_members(kind: type) -> dict[tuple[type, str], Any]:
    """Return the methods and constants that the user's own classes give a class."""
    members = {}
    for base in kind.__mro__:
        file = getattr(sys.modules.get(base.__module__), "__file__", None)
        is_in_notebook = base.__module__ == "__main__" or any(
            map(_is_own_function, vars(base).values())
        )
        if _is_own_file(file) or (file is None and is_in_notebook):
            for name, member in vars(base).items():
                if callable(member) or isinstance(member, classmethod | property) or name[0] != "_":
                    members[base, name] = member
    return members


def _fixed_attributes(instance: Any) -> list[Any]:
    """Return the attributes of an instance that none of its methods changes after ``__init__``."""
    changed: set[str] = set()
    for (_, name), member in _own_members(type(instance)).items():
        if isinstance(member, FunctionType) and name not in ("__init__", "__post_init__"):
            changed |= _changed_names(member.__code__)
    attributes = getattr(instance, "__dict__", {})
    return [value for name, value in attributes.items() if name not in changed]


def _values_read_by(function: FunctionType) -> list[Any]:
    """Return what a function finds in its closure, its globals and the user's other modules."""
    instructions = list(_instructions(function.__code__))
    names = [each.argval for each in instructions if each.opname in ("LOAD_GLOBAL", "LOAD_NAME")]
    found = [(name, function.__globals__[name]) for name in names if name in function.__globals__]
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # It has no value yet.
            found.append((name, cell.cell_contents))
    attributes = [each.argval for each in instructions if each.opcode in dis.hasname]
    modules = set()
    for _, value in found:  # This also visits what it adds, for package.module.name.
        is_own_module = inspect.ismodule(value) and _is_own_file(vars(value).get("__file__"))
        if is_own_module and value not in modules:
            modules.add(value)
            found += [(name, vars(value)[name]) for name in attributes if name in vars(value)]
    changed = _changed_names(function.__code__)
    return [value for name, value in found if name not in changed or inspect.isroutine(value)]


def _changed_names(code: CodeType) -> set[str]:
    """Return the variables and attributes that code assigns to, or changes in place."""
    # In x.y[0] = 1 or x.y.append(1), loading x and y starts at the same column as the change.
    names, changes = defaultdict(set), set()
    for each in _instructions(code):
        start = each.positions and (each.positions.lineno, each.positions.col_offset)
        if each.opcode in (*dis.hasname, *dis.hasfree):
            names[start].add(each.argval)
        is_attribute = each.opname in ("LOAD_ATTR", "LOAD_METHOD")
        if each.opname in _ASSIGNMENTS or (is_attribute and each.argval in _MUTATING_METHODS):
            changes.add(start)
    return {name for start in changes for name in names[start]}


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    """Yield the instructions of some code, and of the functions that are defined inside it."""
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _instructions(constant)


def _array_hash(array: Any) -> str:
    import joblib

    try:
        # A tensor's own pickle holds its address.
        is_tensor = hasattr(array, "detach")
        return str(joblib.hash(array.detach().cpu().double().numpy() if is_tensor else array))
    except Exception:  # It cannot be pickled, like an array in an open HDF5 file.
        return type(array).__name__
