"""New inputs for a trained model, encoded as its run encoded its own."""

from collections.abc import Callable, Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from PIL import Image

from scopefl.data.columns import Column, Table
from scopefl.data.encoding import Feature, Form, as_bytes, as_characters, as_records, tokenised
from scopefl.data.examples import Data, arranged
from scopefl.data.sources.features import encode_column
from scopefl.data.sources.fields import INPUTS
from scopefl.data.sources.objects import as_array
from scopefl.data.sources.pixels import decode, from_image, stack
from scopefl.errors import InputError
from scopefl.system.blame import blaming
from scopefl.system.messages import counted, note, some, warn

_OTHER_SCALE = 30


def encode_inputs(
    given: Any, data: Data, keys: Mapping[str, Any], tokenizer: Callable[[str], Any]
) -> NDArray[Any]:
    """Return unscaled inputs like those of ``data``, or records if it has several fields.

    ``keys`` are the run's ``dataset`` settings, and ``tokenizer`` loads one by its name.
    """
    form, one = data.form, str | PathLike | Image.Image
    if isinstance(given, one) and not (form.text or data.kind == "images"):
        raise InputError("predict takes the examples themselves; read a table with pandas first")
    given = [given] if isinstance(given, one) else given
    if not hasattr(given, "__len__") or not len(given):
        raise InputError("predict takes a list, an array or a table of one example or more")
    if isinstance(given, list | tuple) and isinstance(given[0], Mapping):
        given = pd.DataFrame(given)
    with blaming("predict cannot read these inputs"):
        if form.text:
            given = _tokens(_column(given, keys.get("text")), data, tokenizer)
            if not given.dtype.names:
                return np.asarray(given)
            kept = [each.name for each in form.fields]
            return given[kept] if kept else np.asarray(given[given.dtype.names[0]])
        if form.fields:
            return _records(given, [each.name for each in form.fields])
        if form.features:
            return _features(_table(given, form), form.features, keys.get("missing"))
        return _array(_column(given, None), data, keys.get("image_size"))


def _column(given: Any, title: str | None) -> Any:
    """Return the inputs among the columns of a table, or what is no table as it is."""
    if not isinstance(given, Mapping | pd.DataFrame):
        return given
    names = {str(name).strip().casefold(): name for name in given}
    wanted = [title.strip().casefold()] if title else INPUTS
    found = [names[name] for name in wanted if name in names]
    if found or len(names) == 1:
        return list(given[(found or list(given))[0]])
    if title or isinstance(given, Mapping):
        raise InputError(f"the inputs have no column {title or 'x'!r:.40}")
    return given.to_numpy()


def _tokens(given: Any, data: Data, tokenizer: Callable[[str], Any]) -> NDArray[Any]:
    """Turn texts into tokens as the run did."""
    listed, form, width = list(given), data.form, data.train.shape[0]
    odd = [place for place, text in enumerate(listed) if not isinstance(text, str)]
    if odd:
        raise InputError(f"this run takes texts, but input {odd[0]} is {listed[odd[0]]!r:.40}")
    if form.text == "characters":
        return as_characters(listed, form.alphabet, width).inputs
    listed = [text.strip() for text in listed] if form.titles else listed  # As a table's cells are.
    if form.text == "bytes":
        tokens = as_bytes(listed, width)
    else:
        tokens = tokenised(listed, tokenizer(form.text))
    if tokens.cut:
        note(f"Cut the end off {counted(tokens.cut, 'text')} longer than the model takes")
    return tokens.inputs


def _records(given: Any, names: list[str]) -> NDArray[Any]:
    if not isinstance(given, Mapping | pd.DataFrame) or not all(name in given for name in names):
        raise InputError(f"this run's inputs have the fields {some(names)}; give a dict of those")
    columns = {name: [as_array(row) for row in given[name]] for name in names}
    return as_records(columns, "the inputs")


def _table(given: Any, form: Form) -> Table:
    """Return the inputs as a table. Untitled columns are the features, or all that the data had."""
    frame = pd.DataFrame(
        given if isinstance(given, Mapping | pd.DataFrame) else np.array(given, object)
    )
    used = [each.title for each in form.features]
    # pandas counts columns from 0, and a file without a header from 1.
    has_titles = "0" in form.titles and set(used) <= {*map(str, frame.columns)}
    if isinstance(frame.columns, pd.RangeIndex) and not has_titles:
        fitting = [titles for titles in (used, form.titles) if len(titles) == frame.shape[1]]
        if not fitting:
            raise InputError(
                f"the inputs have {counted(frame.shape[1], 'column')}, and this run takes rows "
                f"with the {len(used)} features {some(used)}"
            )
        frame = frame.set_axis(list(fitting[0]), axis=1)
    return Table.of_frame("the inputs", frame.infer_objects())


def _features(
    table: Table, features: tuple[Feature, ...], missing: list[str] | None
) -> NDArray[np.float32]:
    """Encode a table's columns as the run's ``features`` say."""
    blocks = []
    for feature in features:
        title = table.find(feature.title)
        if title is None:
            lacking = [each.title for each in features if table.find(each.title) is None]
            raise InputError(f"the inputs lack the columns {some(lacking)}")
        column = Column.of(title, [table], missing)
        if feature.buckets:
            blocks += encode_column(np.where(column.blank, "", column.words), feature)
        elif feature.words is not None:
            blocks += encode_column(_words(column, feature.words), feature)
        elif column.is_word.any() and set(column.texts[column.is_word]) != {"None"}:
            raise column.error(column.is_word & (column.texts != "None"), "is not a plain number")
        else:
            blocks += encode_column(
                np.where(np.isinf(column.numbers), np.nan, column.numbers), feature
            )
    return np.hstack(blocks, dtype=np.float32)


def _words(column: Column, known: tuple[str, ...]) -> NDArray[Any]:
    """Return a column's words as the run spelt them, and warn of those that it never saw."""
    # pandas reads the word None as a blank, and the word 2 as 2.0 beside a blank.
    blank = "None" if "None" in known and "" not in known else ""
    is_known = pd.Index(column.words).isin(known)
    words = np.where(column.blank & ~is_known, blank, column.words)
    words = np.array([w if w in known else w.removesuffix(".0") for w in words], object)
    unseen = sorted(set(words) - set(known))
    if unseen:
        warn(f"{column.title} has {some(map(repr, unseen))}, which the run never saw")
    return words


def _array(given: Any, data: Data, image_size: int | None) -> NDArray[Any]:
    """Return images or rows of numbers in the run's layout, and refuse another shape."""
    shape, first = data.train.shape, next(iter(given))
    if data.kind == "images" and isinstance(first, Image.Image | str | PathLike):
        pictures = [
            from_image(each, image_size)
            if isinstance(each, Image.Image)
            else decode(Path(each).expanduser().read_bytes(), image_size, each)
            for each in given
        ]
        inputs = stack(pictures, [f"image {place}" for place in range(len(pictures))])
        # Grey pictures are repeated over the colours, as among the run's own.
        inputs = inputs.repeat(3, axis=1) if (inputs.shape[1], shape[0]) == (1, 3) else inputs
    else:
        inputs = np.stack([as_array(row) for row in given])
        if inputs.dtype.kind not in "biuf":
            raise InputError(f"this run takes numbers, but the inputs hold {inputs.flat[0]!r:.40}")
    if data.kind == "images" and shape[0] == 1 and inputs.shape[1:] == (np.prod(shape),):
        inputs = inputs.reshape(-1, *shape)
    is_arranged = inputs.shape[1:] == shape and data.kind == "images"
    if inputs.ndim > 2 or data.kind != "images":
        turned = arranged(inputs, data.kind, "the inputs")
        inputs = inputs if is_arranged and turned.shape != inputs.shape else turned
    if inputs.shape[1:] != shape:
        raise InputError(
            f"this run takes examples of shape {shape}, one after another, but the inputs have "
            f"shape {inputs.shape}"
        )
    ours, theirs = max(data.std, default=0), float(inputs.std())
    if data.kind == "images" and theirs and not 1 / _OTHER_SCALE < theirs / ours < _OTHER_SCALE:
        warn(f"these pixels vary by {theirs:.3g}, and the run's by {ours:.3g}; rescale them")
    return inputs
