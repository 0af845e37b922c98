"""Write docs/keys.md, the reference of all config keys, from the schema and configs/.

python scripts/tools/write_keys.py
"""

import inspect
import re
import types
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Annotated, Any, Literal, Union, get_args, get_origin

import yaml
from pydantic import BaseModel

from scopefl.config.arguments import new_config
from scopefl.config.compose import section_of
from scopefl.config.schema import Schema
from scopefl.config.settings import flatten, public_settings
from scopefl.methods.kinds import KINDS
from scopefl.methods.traits import HOOKS, traits_of

ROOT = Path(__file__).parents[2]
PAGE = ROOT / "docs/keys.md"
INTRODUCTION = """\
<!-- Written by scripts/tools/write_keys.py. Edit the schema or configs/, and run it again. -->
# All keys

This page lists every key of a run. [Configuration](configuration.md) says how to set one.

A choice such as `dataset=cifar10` may replace some defaults, as its column "it sets" shows. So do
the default choices, such as `dataset=digits` and `mechanism=ttc`. An empty default means that the
key is not set.

A group whose choices are methods also takes `FILE.py:NAME` or `MODULE:NAME`. Its key `name` is the
method's label, and its key `function` is the code that runs.
"""
METHOD_KEYS = {f"{group}.{key}" for group in KINDS for key in ("name", "function")}
TYPE_NAMES = {
    int: "integer",
    float: "number",
    str: "text",
    bool: "`true`, `false`",
    Path: "path",
    Any: "name or function",
}


def type_name(hint: Any) -> str:
    """Describe a type in words."""
    origin, arguments = get_origin(hint), get_args(hint)
    if origin is Annotated:
        return type_name(arguments[0])
    if origin is Literal:
        return ", ".join(f"`{each}`" for each in arguments)
    if origin in (Union, types.UnionType):
        names = (type_name(each) for each in arguments if each is not types.NoneType)
        return " or ".join(dict.fromkeys(names))
    return TYPE_NAMES.get(hint, "list")


def as_yaml(value: Any) -> str:
    return yaml.safe_dump([value], default_flow_style=True, width=1000).strip()[1:-1]


def cell(value: Any) -> str:
    if isinstance(value, float):
        value = float(f"{value:.4g}")
    return "" if value is None else f"`{as_yaml(value)}`"


def table(titles: list[str], rows: list[list[str]]) -> str:
    lines = [titles, ["---"] * len(titles), *rows]
    return "".join(f"| {' | '.join(c.replace('|', '&#124;') for c in line)} |\n" for line in lines)


def section_in(hint: Any) -> type[BaseModel] | None:
    """Return the section that a field holds, if it holds one."""
    for each in (hint, *get_args(hint)):
        if inspect.isclass(each) and issubclass(each, BaseModel):
            return each
    return None


def key_rows(model: type[BaseModel], prefix: str, defaults: dict[str, Any]) -> Iterator[list[str]]:
    """Yield a row for each key of a section, and of the sections inside it."""
    for name, field in model.model_fields.items():
        key, inner = prefix + name, section_in(field.annotation)
        meaning = str(field.description)
        if key in METHOD_KEYS:
            continue
        if inner is None:
            # The default choices set some keys of a group, so those come from the schema.
            is_own = key.count(".") == 1 and name != "name" and not field.is_required()
            default = field.default if is_own else defaults.get(key)
            yield [f"`{key}`", type_name(field.annotation), cell(default), meaning]
        elif prefix:
            yield [f"`{key}`", "section", "", meaning]
            yield from key_rows(inner, f"{key}.", defaults)


def plain(docstring: str) -> str:
    return " ".join(docstring.replace("``", "`").split())


def built_in(group: str, section: dict[str, Any]) -> Any:
    """Return the function of a choice, if it is a built-in method."""
    name = section.get("function") or section["name"]
    return KINDS[group].built_in(name) if group in KINDS and name in KINDS[group].names() else None


def choice_rows(group: str) -> Iterator[list[str]]:
    """Yield each choice of a group: its file's comment or its method's summary, and its keys."""
    for file in sorted((ROOT / "configs" / group).glob("*.yaml")):
        text = file.read_text("utf-8")
        content = yaml.safe_load(text) or {}
        defaults = content.pop("defaults", [])
        included = [each for each in defaults if isinstance(each, dict)]
        bases = [f"as `{each}`" for each in defaults if isinstance(each, str) and each != "_self_"]
        settings = {
            key.rpartition("/")[2]: value for each in included for key, value in each.items()
        }
        settings |= flatten(content, "" if "@package _global_" in text else f"{group}.")
        function = built_in(group, section_of(group, file.stem)) if group in KINDS else None
        hidden = {f"{group}.{name}" for name in ("name", "function", *option_names(function))}
        shown = [f"`{k}={as_yaml(v)}`" for k, v in settings.items() if k not in hidden]
        comments = re.findall(r"^# (?!@package)(.*)", re.split(r"^\w", text, flags=re.M)[0], re.M)
        is_preset = function is None or function.__name__ != file.stem
        meaning = " ".join(comments) if comments and is_preset else summary(function)
        yield [f"`{file.stem}`", meaning, ", ".join(bases + shown)]


def summary(function: Any) -> str:
    """Return the first sentence of a docstring. "Return the mean" becomes "The mean"."""
    text = plain(str(inspect.getdoc(function)).split("\n\n")[0]) if function else ""
    return capitalised(text.removeprefix("Return "))


def capitalised(text: str) -> str:
    return text[:1].upper() + text[1:]


def option_names(function: Any) -> list[str]:
    return list(inspect.signature(function).parameters) if function else []


def option_rows(group: str, model: type[BaseModel]) -> Iterator[list[str]]:
    """Yield the options of a group's built-in methods, as their docstrings explain them."""
    kind = KINDS[group]
    for file in sorted((ROOT / "configs" / group).glob("*.yaml")):
        section = section_of(group, file.stem)
        function = built_in(group, section)
        if function is None:
            continue
        hooks = [getattr(traits_of(function), trait) for trait in HOOKS]
        explained: dict[str, str] = {}
        parameters: dict[str, tuple[Any, Any]] = {}
        for each in (function, *filter(None, hooks)):
            arguments = (inspect.getdoc(each) or "").partition("Args:\n")[2].split("\n\n")[0]
            explained |= dict(re.findall(r"^    (\w+): (.*(?:\n {8}.*)*)", arguments, re.M))
            fixed = len(kind.arguments) if each is function else 1
            for parameter in list(inspect.signature(each).parameters.values())[fixed:]:
                default = None if parameter.default is parameter.empty else parameter.default
                parameters.setdefault(parameter.name, (parameter.annotation, default))
        for name, (hint, default) in parameters.items():
            if name != "context" and name not in model.model_fields:
                value, meaning = section.get(name, default), plain(explained.get(name, ""))
                described = type_name(hint), cell(value), capitalised(meaning)
                yield [f"`{group}.{name}`", f"`{file.stem}`", *described]


def merged(options: Iterable[list[str]]) -> list[list[str]]:
    """Join the rows of an option that has the same default and meaning in several methods."""
    methods: dict[tuple[str, ...], list[str]] = {}
    for key, method, *rest in options:
        methods.setdefault((key, *rest), []).append(method)
    return [[key, ", ".join(names), *rest] for (key, *rest), names in methods.items()]


def page() -> str:
    """Return the text of docs/keys.md."""
    defaults = flatten(public_settings(new_config([], {})))
    titles = ["key", "type", "default", "meaning"]
    parts = [INTRODUCTION, "## General\n", table(titles, list(key_rows(Schema, "", defaults)))]
    for group, field in Schema.model_fields.items():
        model = section_in(field.annotation)
        if model is None:
            continue
        default = f" The default is `{defaults[f'{group}.name']}`." if group in KINDS else ""
        parts += [f"## `{group}`\n", f"{field.description}{default}\n"]
        choices = list(choice_rows(group))
        if any(meaning or settings for _, meaning, settings in choices):
            parts.append(choice_table(group, choices))
        keys = list(key_rows(model, f"{group}.", defaults))
        if keys:
            parts.append(table(titles, keys))
        options = merged(option_rows(group, model)) if group in KINDS else []
        if options:
            parts.append(table(["option", "of", *titles[1:]], options))
    parts += ["## `experiment`\n", "A named set of settings.\n"]
    parts.append(choice_table("experiment", list(choice_rows("experiment"))))
    return "\n".join(parts)


def choice_table(group: str, rows: list[list[str]]) -> str:
    """Return the table of a group's choices, without the columns that are empty."""
    titles = [f"`{group}=`", "meaning", "it sets"]
    kept = [place for place in range(len(titles)) if any(row[place] for row in rows)]
    return table([titles[i] for i in kept], [[row[i] for i in kept] for row in rows])


if __name__ == "__main__":
    PAGE.write_text(page(), "utf-8")
