"""The columns of a table as features: numbers as they are, and one feature for each word.

The columns are checked when they are read. Which words get a feature, and which columns get one
that marks their blanks, is fitted after the split, on the training rows alone.
"""

import hashlib
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from scopefl.data.columns import Column, Table, determines
from scopefl.data.corpus import Corpus, Keys, Rows
from scopefl.data.encoding import Feature, Form
from scopefl.data.limits import check_size
from scopefl.data.options import DataOptions, setting
from scopefl.data.sources.files import OTHER_WAY
from scopefl.data.sources.pixels import is_image
from scopefl.errors import InputError
from scopefl.system.messages import counted, in_order, note, some, warn
from scopefl.tables.cells import is_blank

MAX_WORDS = 1_000
ROW_NAMES = re.compile(r"|Unnamed: 0|__index_level_\d__")

_BUCKETS = 64
_FEW = 20
_SAMPLE = 1_000
_STARTS_AS_NUMBER = re.compile(r"\W{0,3}\d")
_ID_TITLE = re.compile(r"(?i:(.*[-_. ])?(id|idx|index|rowid|uid))|.*[a-z]I[dD]|(?i:row|no\.?|nr|#)")
_OF_FILES = re.compile(r"im(a?g|age)|file|path|photo|picture|scan", re.IGNORECASE)
_OTHER_FILE = re.compile(r".+\.(wav|flac|mp[34]|ogg|avi|mov|dcm|nii(\.gz)?|np[yz]|edf)", re.I)
_FOR_IMAGES = "give dataset.path the folder that holds both the table and the unpacked images"


class _Values(NamedTuple):
    """A column's cells. ``words`` are there only if some cell ``is_word``."""

    title: str
    numbers: NDArray[np.float32]
    words: pd.Categorical | None = None
    is_word: NDArray[np.bool_] | None = None

    @property
    def comparable(self) -> NDArray[Any]:
        return self.numbers if self.words is None else self.words.codes


@dataclass(frozen=True)
class TableRows:
    """The feature columns of all the rows, before they are encoded."""

    source: str
    values: Sequence[_Values]

    def keys(self) -> Keys:
        """Return a hash of each row."""
        return self._keys

    @cached_property
    def _keys(self) -> Keys:
        keys = np.zeros(len(self.values[0].numbers), np.uint64)
        for _, numbers, words, _ in self.values:
            cells: Any = numbers + 0 if words is None else words
            keys = keys * np.uint64(1_000_003) + pd.util.hash_array(cells)
        return keys

    def columns(self) -> Iterator[NDArray[Any]]:
        """Yield each column's numbers, or codes of its words."""
        return (each.comparable for each in self.values)

    def encode(self, rows: Rows, fit_rows: Rows, form: Form) -> tuple[NDArray[Any], Form]:
        """Return the rows' features. Blanks stay NaN, and an unknown word sets no feature."""
        blocks: list[NDArray[Any]] = []
        features, empty, unknown, width = [], [], [], 0
        for title, numbers, words, is_word in self.values:
            has_words = is_word is not None and is_word[fit_rows].any()
            if words is not None and has_words and form.hashes_words:
                feature = Feature(title, buckets=_BUCKETS)
                cells, is_new = np.asarray(words[rows], object), False
            elif words is not None and has_words:
                feature = Feature(title, tuple(in_order(words[fit_rows].unique())))
                cells = np.asarray(words[rows], object)
                is_new = not pd.Index(cells).isin(feature.words or ()).all()
            elif np.isnan(numbers[fit_rows]).all():
                empty.append(title)
                continue
            else:
                # That a value is missing can tell much, as of a test that was not done.
                feature = Feature(title, marks_blanks=bool(np.isnan(numbers[fit_rows]).any()))
                cells, is_new = numbers[rows], is_word is not None and bool(is_word[rows].any())
            if is_new:
                unknown.append(title)
            width += feature.buckets or len(feature.words or (title,))
            check_size(4 * width * len(rows), self.source, "list columns in dataset.ignore")
            features.append(feature)
            blocks += encode_column(cells, feature)
        if not blocks:
            raise InputError(f"{self.source}: every column is empty in the training rows")
        _note_columns("Read as words, a feature each", [f.title for f in features if f.words])
        _note_columns("Read as words, and hashed", [f.title for f in features if f.buckets])
        _note_columns("Left out, as empty in the training rows", empty)
        _note_columns("Words that no training row has get no feature, in", unknown)
        return np.hstack(blocks, dtype=np.float32), replace(form, features=tuple(features))


def encode_column(cells: NDArray[Any], feature: Feature) -> list[NDArray[Any]]:
    """Return the inputs that a column's words or numbers become."""
    if feature.buckets:
        return [_hashed(cells, feature.buckets)]
    if feature.words is not None:
        places = pd.Index(feature.words).get_indexer(pd.Index(cells))
        return [places[:, None] == np.arange(len(feature.words))]
    numbers = cells[:, None].astype(np.float32)
    return [numbers, np.isnan(numbers)] if feature.marks_blanks else [numbers]


def _hashed(words: NDArray[Any], buckets: int) -> NDArray[np.bool_]:
    """Give each word one input in each half of the buckets, so that two words rarely share both."""
    codes, distinct = pd.factorize(words)
    inputs, half = np.zeros((len(distinct), buckets), bool), buckets // 2
    for row, word in enumerate(distinct):
        # pandas reads the word None as a blank, and the word 2 as 2.0 beside a blank.
        plain = "" if word == "None" or is_blank(word) else word.removesuffix(".0")
        first, second = hashlib.sha256(plain.encode()).digest()[:2]
        inputs[row, [first % half, half + second % half]] = True
    return inputs[codes]


def read_features(
    source: object,
    titles: Sequence[str],
    tables: Sequence[Table],
    labels: NDArray[Any],
    options: DataOptions,
) -> TableRows:
    """Check that the columns can be features, and return their cells.

    Args:
        source: what a message calls the data.
        titles: the columns that have no other use.
        tables: the tables, in the order of their rows.
        labels: a code for each row's label.
        options: its ``ignore``, ``keep`` and ``categorical`` are spelt as the titles are.
    """
    values: list[_Values] = []
    unfit: dict[str, tuple[Column, str]] = {}
    unnamed, counters, infinite, mixed = [], [], [], []
    for title in titles:
        is_chosen = title in options.keep or title in options.categorical
        if ROW_NAMES.fullmatch(title) and (title or title == titles[0]) and not is_chosen:
            unnamed.append(title or "the first column")
            continue
        column = Column.of(title, tables, options.missing)
        numbers = np.where(np.isinf(column.numbers), np.nan, column.numbers)
        is_word = ~column.blank if title in options.categorical else _word_cells(column)
        if is_word.any():
            words = pd.Categorical(_words(column))
            problem = _why_unfit(column, list(words.categories), is_chosen)
            if problem:
                unfit[title] = column, problem
                continue
            if _is_mostly_numbers(column) and not is_chosen:
                mixed.append(title)
            with np.errstate(over="ignore"):
                values.append(_Values(title, numbers.astype(np.float32), words, is_word))
            continue
        huge = abs(numbers) > np.finfo(np.float32).max
        if huge.any():
            raise column.error(huge, "is too large a number; correct or clear it")
        if np.isinf(column.numbers).any():
            infinite.append(f"{counted(int(np.isinf(column.numbers).sum()), 'cell')} of {title}")
        if not is_chosen and counts_rows(numbers, title):
            counters.append(title)
        values.append(_Values(title, numbers.astype(np.float32)))
    if unfit:
        raise _unfit_error(unfit, [*options.ignore, *counters], len(values) > len(counters))
    if counters:
        raise _counter_question(source, counters, options)
    if not values:
        raise InputError(f"{source} has no column left to learn from")
    _note_columns("Left out as row names", unnamed)
    _note_columns("Infinity counts as a blank, in", infinite)
    _note_columns("Read as words, though most cells are numbers", mixed)
    telling = [each.title for each in values if _gives_label_away(each.comparable, labels)]
    if telling:
        warn(
            f"the label can be read off {some(telling, 3)}, so accuracy will mean little. Unless "
            f"that is meant, set {setting('ignore', [*options.ignore, *telling])}"
        )
    return TableRows(str(source), values)


def without_row_counters(corpus: Corpus, options: DataOptions) -> Corpus:
    """Ask about a row counter in an array of features, whose columns are called 1, 2, 3 and so on.

    If the user leaves columns out, the array is read as a table.
    """
    inputs = corpus.train.inputs
    if corpus.kind or corpus.form.titles or inputs.ndim != 2 or inputs.dtype.kind not in "iuf":
        return corpus
    titles = [str(number + 1) for number in range(inputs.shape[1])]
    kept = [title for title in titles if title not in options.ignore]
    counters = [
        title
        for title in kept
        if title not in options.keep
        and counts_rows(inputs[:_SAMPLE, int(title) - 1].astype(np.float64))
    ]
    # Where most columns run in step, they are a series or a grid.
    if counters and 2 * len(counters) <= len(titles):
        raise _counter_question(corpus.source, counters, options)
    shapes = {part.inputs.shape[1:] for part in corpus.parts.values()}
    if kept == titles or len(shapes) > 1:
        return corpus
    table = Table.of_frame(corpus.source, pd.DataFrame(corpus.joined_inputs(), columns=titles))
    labels = pd.factorize(corpus.joined_labels())[0]
    raw = read_features(corpus.source, kept, [table], labels, replace(options, keep=tuple(kept)))
    corpus = corpus.with_joined_inputs(np.arange(len(table)))
    return replace(corpus, kind="features", form=Form(titles=tuple(titles)), raw=raw)


def counts_rows(numbers: NDArray[Any], title: str = "") -> bool:
    """Return whether a column numbers the rows, and so gives away a label that they are sorted by.

    It does if it rises or falls from row to row, in whole or in even steps. Shuffled, it shows in
    whole numbers that are all different although chance would make some equal, or in its title.
    """
    numbers = numbers[~np.isnan(numbers)]
    count, distinct = len(numbers), len(pd.unique(numbers))
    if count < _FEW or distinct < _FEW // 2:
        return False
    steps = np.diff(numbers)
    usual = np.median(steps)
    if usual and np.isclose(steps, usual, rtol=1e-3, atol=0).mean() > 0.9:
        return True
    if (numbers != numbers.round()).any():
        return False
    if max((steps > 0).mean(), (steps < 0).mean()) > 0.9:
        return True
    possible = np.ptp(numbers) + 1
    repeats_by_chance = count + possible * np.expm1(-count / possible)
    if repeats_by_chance > 8 and count - distinct <= repeats_by_chance / 20:
        return True
    return bool(_ID_TITLE.fullmatch(title.strip())) and distinct >= max(_FEW, count / 20)


def _counter_question(source: object, titles: Sequence[str], options: DataOptions) -> InputError:
    """Return the error that asks whether columns that number the rows are to be learnt from."""
    return InputError(
        f"{source}: the column {some(titles)} looks like a row counter or an id, from which a "
        "model can read the order of the rows. To leave it out, set "
        f"{setting('ignore', [*options.ignore, *titles])}; if it is a real feature, set "
        f"{setting('keep', [*options.keep, *titles])}"
    )


def _note_columns(what: str, titles: Sequence[str]) -> None:
    if titles:
        note(f"{what}: {some((title or 'the one without a title' for title in titles), 3)}")


def _word_cells(column: Column) -> NDArray[np.bool_]:
    """Mark the words. Python's None among numbers is a blank, and codes such as 01 and 1 differ."""
    is_word = column.is_word
    if is_word.any():
        is_none = set(column.texts[is_word]) == {"None"} and not np.isnan(column.numbers).all()
        return is_word & (not is_none)
    is_text = any(table.cells[column.title].dtype.kind not in "iuf" for table in column.tables)
    if is_text and same_number_twice(column.texts):
        return ~column.blank
    return is_word


def same_number_twice(texts: NDArray[Any]) -> tuple[str, str] | None:
    """Return two texts that differ only in their leading zeros, if there are any."""
    seen: dict[str, str] = {}
    for text in filter(str.isdecimal, pd.unique(texts)):
        first = seen.setdefault(text.lstrip("0"), text)
        if first != text:
            return first, text
    return None


def _words(column: Column) -> NDArray[Any]:
    """Return the words, of which a blank is one. Where NA and an empty cell occur, both are."""
    if len(set(column.texts[column.blank])) > 1:
        return column.words
    return np.where(column.blank, "", column.words)


def _why_unfit(column: Column, words: Sequence[str], is_chosen: bool) -> str | None:
    """Return why a column's words make no features, or None if they do."""
    too_many = f"is one of {len(words):,} different texts, as with names or ids"
    if is_chosen:
        return too_many if len(words) > MAX_WORDS else None
    # To advise leaving these out would be to train on whatever else the table says of the files.
    if 2 * sum(map(is_image, words)) > len(words):
        raise column.error(column.is_word, f"names an image that was not found; {_FOR_IMAGES}")
    if 2 * sum(bool(_OTHER_FILE.fullmatch(word)) for word in words) > len(words):
        raise column.error(column.is_word, f"names a file that is not read here. {OTHER_WAY}")
    numeric = sum(bool(_STARTS_AS_NUMBER.match(word)) for word in words)
    is_measured = (abs(np.modf(column.numbers)[0]) > 0).any() and _is_mostly_numbers(column)
    # A few whole numbers, such as 2, 3 and "4 or more", are steps of a scale.
    if is_measured or numeric > max(_FEW / 2, len(words) / 2):
        is_stored_as_text = any(t.cells[column.title].dtype == "category" for t in column.tables)
        return (
            "is stored as text, not as a number" if is_stored_as_text else "is not a plain number"
        )
    return too_many if len(words) > min(MAX_WORDS, max(_FEW, len(column.blank) / 2)) else None


def _unfit_error(
    unfit: dict[str, tuple[Column, str]], ignored: Sequence[str], has_others: bool
) -> InputError:
    """Return an error that names all the unusable columns, so that one correction is enough."""
    column, problem = next(iter(unfit.values()))
    sentences = [problem]
    if len(unfit) > 1:
        sentences.append(f"Nor can {some(list(unfit)[1:])} be features")
    files = [title for title in unfit if _OF_FILES.search(title)]
    if files:
        sentences.append(f"If {files[0]} names images, {_FOR_IMAGES}")
    prose = [title for title, (each, _) in unfit.items() if _is_prose(each)]
    if prose:
        sentences.append(f"To learn from that text alone, set dataset.text={prose[0]}")
    fix = "Correct or clear the cell" if _is_mostly_numbers(column) else "Turn it into numbers"
    if has_others:
        fix += f", or leave it out: {setting('ignore', [*ignored, *unfit])}"
    rows = column.is_word if column.is_word.any() else ~column.blank
    return column.error(rows, ". ".join([*sentences, fix]))


def _is_prose(column: Column) -> bool:
    """Return whether a column holds sentences, and not names of two or three words."""
    return bool(np.mean([len(text.split()) for text in column.texts[:_SAMPLE]]) > 3)


def _is_mostly_numbers(column: Column) -> bool:
    return bool(2 * column.is_word.sum() < (~column.blank).sum())


def _gives_label_away(cells: NDArray[Any], labels: NDArray[Any]) -> bool:
    """Return whether each value has one label, where values recur too often for that by chance."""
    sample = slice(None, None, len(labels) // _SAMPLE + 1)
    return (
        len(labels) >= _FEW
        and determines(cells[sample], labels[sample])
        and 1 < len(pd.unique(cells)) <= len(labels) / 5
        and determines(cells, labels)
    )
