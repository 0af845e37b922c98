"""What a plug-in's code says, without its comments, its layout and the libraries that it uses."""

import ast
import inspect
import sysconfig
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from importlib.machinery import ModuleSpec
from importlib.util import find_spec, resolve_name
from pathlib import Path
from types import CodeType, FunctionType
from typing import Any

from scopefl.methods.traits import HOOKS, traits_of

_LIBRARIES = (Path(sysconfig.get_path("stdlib")), Path(__file__).parents[2])
_WRAPPED = ("__func__", "__wrapped__", "fget")


def outline_reference(reference: str) -> list[str]:
    """Outline the file of ``my.py:name`` or ``module:name``, and the user's modules it imports."""
    source, _, name = reference.rpartition(":")
    if source.endswith(".py"):
        tree, package = ast.parse(Path(source).read_bytes()), None
    elif source.partition(".")[0] != "scopefl" and (spec := _python_module(source)):
        tree, package = _parsed(spec), spec.parent
    else:
        return []
    tree = _without_other_functions(tree, name)
    outline, seen, waiting = [_spelt(tree)], {source}, list(_imports(tree, package))
    while waiting:
        if (module := waiting.pop()) not in seen and (spec := _own_module(module)):
            seen.add(module)
            outline.append(_spelt(tree := _parsed(spec)))
            waiting += _imports(tree, spec.parent)
    return outline


def outline_object(plugin: Any) -> list[str]:
    """Outline a function, class or instance, and those of the user's own that it names.

    This reads bytecode, since the source may be gone, or edited since it was run. Variables may
    change as a program runs, so only defaults and constants in CAPITALS count.
    """
    seen: dict[int, Any] = {}

    def walk(thing: Any) -> Iterator[str]:
        if id(thing) in seen:
            return
        seen[id(thing)] = thing
        if isinstance(thing, FunctionType) and _is_own(thing.__code__.co_filename):
            defaults = *(thing.__defaults__ or ()), *(thing.__kwdefaults__ or {}).values()
            yield repr([*map(_spelt, [thing.__code__, *filter(_is_constant, defaults)])])
        for name, value in _named_by(thing):
            if _is_constant(value):
                yield from [f"{name}={value!r}"] * name.isupper()
            elif callable(value) or isinstance(value, classmethod | property):
                yield from walk(value)

    # A network that is put together from PyTorch's layers has no code but their list.
    layers = [] if isinstance(plugin, type) else [*getattr(plugin, "modules", list)()]
    return [*map(repr, layers[:1]), *(part for each in layers or [plugin] for part in walk(each))]


def _named_by(thing: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(thing, type):
        yield from (item for kind in thing.__mro__[:-1] for item in list(vars(kind).items()))
        return
    yield from (("", getattr(thing, name)) for name in _WRAPPED if hasattr(thing, name))
    if isinstance(thing, FunctionType):
        yield from (("", getattr(traits_of(thing), trait)) for trait in HOOKS)
    if isinstance(thing, partial):
        yield "", thing.func
    elif not isinstance(thing, FunctionType):
        yield "", type(thing.__self__ if inspect.ismethod(thing) else thing)
    elif _is_own(thing.__code__.co_filename):
        cells = zip(thing.__code__.co_freevars, thing.__closure__ or (), strict=True)
        for name, cell in cells:
            with suppress(ValueError):  # It has no value yet.
                yield name, cell.cell_contents
        names, spaces = _names(thing.__code__), [thing.__globals__]
        for space in spaces:
            for name in (name for name in names if name in space):
                yield name, (value := space[name])
                is_own = inspect.ismodule(value) and _is_own(vars(value).get("__file__"))
                if is_own and not any(vars(value) is known for known in spaces):
                    spaces.append(vars(value))


def _names(code: CodeType) -> list[str]:
    inner = (each for each in code.co_consts if isinstance(each, CodeType))
    return [*code.co_names, *(name for each in inner for name in _names(each))]


def _is_constant(value: Any) -> bool:
    if isinstance(value, tuple):
        return all(map(_is_constant, value))
    return isinstance(value, int | float | str)


def _is_own(file: str | Path | None) -> bool:
    if file is None or str(file).startswith("<frozen"):
        return False
    path = Path(file)
    is_installed = {"site-packages", "dist-packages"} & {*path.parts}
    return not is_installed and not any(map(path.is_relative_to, _LIBRARIES))


def _spelt(code: Any) -> str:
    """Empty fields are left out, since each version of Python adds some."""
    if isinstance(code, ast.AST):
        fields = (f"{k}={_spelt(v)}" for k, v in ast.iter_fields(code) if v not in (None, []))
        return f"{type(code).__name__}({','.join(fields)})"
    if isinstance(code, CodeType):
        return _spelt([code.co_code, code.co_names, code.co_freevars, code.co_consts])
    if isinstance(code, frozenset):
        return _spelt(sorted(map(_spelt, code)))
    if isinstance(code, list | tuple):
        return f"[{','.join(_spelt(each) for each in code if not _is_docstring(each))}]"
    return repr(code)


def _is_docstring(node: Any) -> bool:
    return isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)


def _without_other_functions(tree: ast.Module, name: str) -> ast.Module:
    """Drop the functions that nothing else in the file names, so that a file can gain methods."""
    spare = [n for n in tree.body if isinstance(n, ast.FunctionDef) and not n.decorator_list]
    named, waiting = {name}, [node for node in tree.body if node not in spare]
    waiting += [function for function in spare if function.name == name]
    while waiting:
        words = {_word(node) for node in ast.walk(waiting.pop())} - named
        named |= words
        waiting += [function for function in spare if function.name in words]
    if named & {"globals", "locals", "vars", "eval", "exec", "modules", "__getattr__"}:
        return tree
    unused = [function for function in spare if function.name not in named]
    return ast.Module([node for node in tree.body if node not in unused], [])


def _word(node: ast.AST) -> str:
    return getattr(node, "id", None) or getattr(node, "attr", "")


def _imports(tree: ast.Module, package: str | None) -> Iterator[str]:
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            with suppress(ImportError):
                module = resolve_name("." * node.level + (node.module or ""), package)
                yield from (module, *(f"{module}.{alias.name}" for alias in node.names))


def _own_module(name: str) -> ModuleSpec | None:
    """Looking for a module imports its packages, so a library is told by its top."""
    with suppress(ImportError, ValueError):
        top = find_spec(name.partition(".")[0])
        if top and any(map(_is_own, [*(top.submodule_search_locations or ()), top.origin])):
            return _python_module(name)
    return None


def _python_module(name: str) -> ModuleSpec | None:
    with suppress(ImportError, ValueError):
        if (spec := find_spec(name)) and str(spec.origin).endswith(".py"):
            return spec if Path(str(spec.origin)).is_file() else None
    return None


def _parsed(spec: ModuleSpec) -> ast.Module:
    """An imported module does not follow its file, so its first reading stands until a reload."""
    if "_scopefl_tree" not in vars(spec):
        vars(spec)["_scopefl_tree"] = ast.parse(Path(str(spec.origin)).read_bytes())
    tree: ast.Module = vars(spec)["_scopefl_tree"]
    return tree
