"""Find the header and the columns of a table of preferences or priorities, or ask for them.

A column is known by its title, and only English titles are understood. ``other_names`` is always
the set of all names that the market's other files hold. It confirms that a cell is a name.
"""

import re
import shlex
from collections.abc import Sequence, Set
from dataclasses import replace
from functools import lru_cache, partial

from scopefl.errors import InputError
from scopefl.matching.files.names import name_key
from scopefl.matching.files.options import FileOptions
from scopefl.matching.files.rankings import PADDING_WORDS
from scopefl.system.messages import note, some
from scopefl.tables.cells import is_number
from scopefl.tables.loading import Document
from scopefl.tables.options import ReadOptions
from scopefl.tables.rows import Row, Table, find_header, split_rows

_SAMPLE_ROWS = 200
_COMMENT = re.compile(r"^# .*", re.MULTILINE)
_NAME_AND_COLON = re.compile(r'^([^\n,;\t|:"]+):(?: +\[(.*)\] *$|(?= |$))', re.MULTILINE)
_AFTER_A_NAME = ": "
_INDEX_TITLES = ("", "Unnamed: 0", "X", "index", "...1")

_WORDS = {
    "client": "client student applicant pupil child resident candidate participant voter agent",
    "server": "server school project hospital college university course programme program "
    "supervisor centre center alternative option topic lab",
    "name": "name id who",
    "rank": "rank ranking position order",
    "score": "score rating point utility weight",
    "priority": "priority choice preference",
    "capacity": "capacity capacities seat place quota spot slot size max maximum",
    "detail": "timestamp time date email phone age year gpa grade total group class level semester",
}
_KINDS = {word: kind for kind, words in _WORDS.items() for word in words.split()}
_FILLERS = {"name", "id", "no", "number", "of", "max", "maximum", "full", "your"}
_ORDINALS = "first second third fourth fifth sixth seventh eighth ninth tenth eleventh twelfth"
_PLACES = {word: place for place, word in enumerate(_ORDINALS.split(), start=1)}
_ORDINAL = rf"({'|'.join(_PLACES)}|\d{{1,9}}(?=st|nd|rd|th))(?:st|nd|rd|th)?"
_CHOICE = "(?:choice|pref|preference|priority|rank|pick|wish)"
_PLACE = re.compile(rf"^{_ORDINAL}$|\b{_ORDINAL}[ -]{_CHOICE}\b|\b{_CHOICE}[ #.]*(\d{{1,9}})\b")
_ABOUT_A_CHOICE = re.compile(r"\b(?:why|reasons?|comments?)\b")
_UNNUMBERED_CHOICE = re.compile(
    rf"(?:(?:{_CHOICE}|ranking|your|top|best|next|last|other|otherwise|backup|reserve|etc)s?\b\W*)+"
    r"|\.\.\.|\u2026"
)
_NUMBERED = re.compile(r"(\D*)(\d{1,9})\]?")
_QUESTION_AND_ANSWER = re.compile(r"(.*?)\s*\[(.+)\]", re.DOTALL)


@lru_cache(4096)
def title_kind(title: str) -> str | None:
    """Return the kind of column, a key of ``_WORDS``, that a title such as "Student ID" means."""
    # The corner of a grid may name both sides, as in "student \ project". The rows' comes first.
    words = re.findall(r"[^\W_]+", _spaced(re.split(r"[\\/]", title)[0]))
    if words[-1:] == ["name"] and words[0] in ("first", "last", "given", "family"):
        return "name"
    words = [word for word in words if word not in _FILLERS] or [w for w in words if w in _KINDS]
    kinds = [_KINDS.get(word) or _KINDS.get(word.removesuffix("s")) for word in words]
    return kinds[-1] if kinds and all(kinds) else None


def is_name_header(title: str) -> bool:
    """Return whether a title is that of a column of names, such as "student" or "ID"."""
    return title_kind(title) in ("client", "server", "name")


@lru_cache(4096)
def choice_number(title: str) -> int | None:
    """Return which choice a title names: 2 for "2nd choice" or "pref_2", but not "Second name"."""
    spaced = _spaced(title)
    found = _PLACE.findall(spaced)
    if not found or _ABOUT_A_CHOICE.search(spaced):
        return None
    word = "".join(found[-1])
    return int(word) if word.isdecimal() else _PLACES[word]


def is_choice_header(title: str) -> bool:
    """Return whether a title is that of a column of choices, such as "2nd" or "backup"."""
    return choice_number(title) is not None or bool(_UNNUMBERED_CHOICE.fullmatch(_spaced(title)))


def numbered_columns(titles: list[str]) -> dict[int, int]:
    """Return the number of each column in a run such as "V1", "V2" or "Lab 2", "Lab 1"."""
    matches = {k: _NUMBERED.fullmatch(name_key(title)) for k, title in enumerate(titles)}
    numbers = {k: int(match[2]) for k, match in matches.items() if match}
    stems = {match[1] for match in matches.values() if match}
    is_run = len(stems) == 1 and counts_up([str(x) for x in sorted(numbers.values())])
    return numbers if is_run else {}


def counts_up(cells: list[str]) -> bool:
    """Return whether cells count from 0 or 1, as 1, 2, 3 or as "1st", "2nd"."""
    return any(
        all(
            name_key(cell) == str(k) or choice_number(cell) == k
            for k, cell in enumerate(cells, start)
        )
        for start in (0, 1)
    )


def answer_columns(titles: list[str]) -> dict[int, str]:
    """Return the answers of a form's one question, whose titles are like "Rank these [Hill]"."""
    matches = {k: _QUESTION_AND_ANSWER.fullmatch(title) for k, title in enumerate(titles)}
    answers = {k: match[2].strip() for k, match in matches.items() if match}
    questions = {match[1] for match in matches.values() if match}
    return answers if len(questions) == 1 and len(answers) > 1 else {}


def _spaced(title: str) -> str:
    """Return a title in lower case, with spaces between the words of camelCase and snake_case."""
    return re.sub(r"(?<=[a-z])(?=[A-Z])|_", " ", title).casefold()


def split_lists(document: Document, reading: ReadOptions) -> Table:
    """Split a file into rows, without its comments. "Ann: Hill, Mill" is a row too."""
    text = document.text
    if "# " in text:
        text = _COMMENT.sub("", text)
    if all(_NAME_AND_COLON.match(line) for line in text.split("\n") if line.strip()):
        delimiter = next((mark for mark in ",;\t" if mark in text), " ")
        text = _NAME_AND_COLON.sub(rf'"\1"{delimiter}\2', text)
        table = split_rows(Document(document.name, text), replace(reading, delimiter=delimiter))
        return replace(table, delimiter=_AFTER_A_NAME)
    if reading.delimiter and reading.delimiter not in text:
        reading = replace(reading, delimiter=None)  # It was meant for another file.
    return split_rows(replace(document, text=text), reading)


def find_list_header(table: Table, options: FileOptions, other_names: Set[str]) -> Table:
    """Return the rows of ``split_lists`` with their header set apart, if they have one."""
    reading = options.table_options()
    if table.delimiter == _AFTER_A_NAME and reading.header is None:
        reading = replace(reading, header=False)
    table = find_header(table, reading, partial(_is_header, options, other_names))
    if table.header:
        return _join_qualtrics_header(table, table.header)
    for row in table.captions:
        if reading.header is None and name_key(row.cells[0]) not in other_names:
            raise table.error(
                row.line,
                f"{row.cells[0]!r:.60} may be a title, or a {options.owner} with an empty list. If "
                f"it is a title, remove it. Otherwise pass --no-header {options.role}",
            )
    return replace(table, rows=table.captions + table.rows, captions=[])


def _is_header(
    options: FileOptions, other_names: Set[str], row: Row, below: Sequence[Row]
) -> bool | None:
    """Return whether a row is plainly a header or plainly a list, or None if it could be either."""
    first, *rest = row.cells
    named = {options.name_column or "", *(options.choice_columns or ())} - {""}
    if not first or {title.casefold() for title in named} & {x.casefold() for x in row.cells}:
        return True
    if any(other.cells[0].startswith('{"ImportId"') for other in below[:2]):
        return True
    below = [other for other in below if other.cells != row.cells]
    chosen = {name for other in below for cell in other.cells[1:] for name in _parts(cell)}
    choices = {name for cell in rest for name in _parts(cell) if name.lower() not in PADDING_WORDS}
    if options.lists_in == "columns":
        if len(set(row.cells)) < len(row.cells):
            return False
        return (
            True if is_choice_header(first) or chosen.isdisjoint(map(name_key, row.cells)) else None
        )

    titles = [
        cell
        for cell in row.cells
        if name_key(cell) not in chosen and name_key(cell) not in other_names
    ]
    if any(choice_number(title) is not None for title in titles):
        # A client may be called First.
        return True if set(titles) != {first} or not choices & chosen else None
    for k, cell in enumerate(row.cells):
        is_word = not is_numeric(cell) and cell.lower() not in PADDING_WORDS
        if is_word and mostly_numeric([other.cell(k) for other in below]):
            return True
    if options.scale_is_named or (options.scale and is_name_header(first) and mostly_numeric(rest)):
        return True
    if is_name_header(first):
        if counts_up(rest) and rest:
            return True
        is_worded = all(title_kind(cell) or is_choice_header(cell) for cell in rest)
        is_new = choices.isdisjoint(chosen) and choices.isdisjoint(other_names)
        return True if is_new and (is_worded or other_names or numbered_columns(rest)) else None
    if counts_up(rest) and not is_number(first):
        return None
    if not choices.isdisjoint(chosen) or (choices and choices | {name_key(first)} <= other_names):
        return False
    is_unknown = bool(other_names) and other_names.isdisjoint(choices | {name_key(first)})
    has_title = any(title_kind(cell) or is_choice_header(cell) for cell in rest)
    return True if is_unknown and has_title else None


def _parts(cell: str) -> list[str]:
    """Return the names in a cell that may hold a whole list, such as "Hill;Mill"."""
    return [name_key(part.strip("[]' ")) for part in re.split("[;>|,]", cell) if part]


def _join_qualtrics_header(table: Table, header: Row) -> Table:
    """Make one header of Qualtrics' three: a code, "Question - answer", and a line of JSON."""
    if len(table.rows) < 2 or not table.rows[1].cells[0].startswith('{"ImportId"'):
        return table
    parts = (title.partition(" - ") for title in table.rows[0].cells)
    titles = [f"{question} [{answer}]" if answer else question for question, _, answer in parts]
    return replace(table, header=header._replace(cells=titles), rows=table.rows[2:])


def is_numeric(cell: str) -> bool:
    """Return whether a cell is a number, or a place such as "2nd choice"."""
    return is_number(cell) or choice_number(cell) is not None


def mostly_numeric(cells: Sequence[str]) -> bool:
    """Return whether most of the filled cells are numeric, so that a typing error does no harm."""
    filled = [cell for cell in cells if cell.lower() not in PADDING_WORDS]
    return 2 * sum(map(is_numeric, filled)) > len(filled)


def first_cells(table: Table, column: int) -> list[str]:
    """Return the first cells of a column that are neither blank nor padding."""
    cells = (row.cell(column) for row in table.rows[:_SAMPLE_ROWS])
    return [cell for cell in cells if cell.lower() not in PADDING_WORDS]


def is_row_number_column(table: Table, column: int) -> bool:
    """Return whether a column holds row numbers as R and pandas write them, without a title."""
    if not table.header or table.header.cell(column) not in _INDEX_TITLES:
        return False
    return not column and all(name_key(row.cells[0]).isdecimal() for row in table.rows)


def columns_of_kind(table: Table, *kinds: str) -> list[int]:
    """Return the columns whose titles are of one of these kinds."""
    return [k for k, title in enumerate(table.titles) if title_kind(title) in kinds]


def named_columns(table: Table, options: FileOptions) -> tuple[int | None, list[int] | None]:
    """Return the column of names and the columns of choices, as far as the user has named them."""
    folded = [title.casefold().split() for title in table.titles]

    def find(title: str, flag: str) -> int:
        count = folded.count(title.casefold().split())
        if count != 1:
            raise InputError(
                f"{flag} needs one column titled {title!r}, and there are {count}: the titles are "
                f"{some(map(repr, table.titles), 100) or 'missing'} ({table.name})"
            )
        return folded.index(title.casefold().split())

    name = None if options.name_column is None else find(options.name_column, options.name_flag)
    if options.choice_columns is None:
        return name, None
    choices = []
    for title in options.choice_columns:
        parts = [title] if title.casefold().split() in folded else title.split(",")
        choices += [find(part, options.choices_flag) for part in parts]
    if len({name, *choices}) <= len(choices):
        flags = f"{options.name_flag} and {options.choices_flag}"
        raise InputError(f"{flags} name a column of {table.name} twice")
    return name, choices


def find_name_column(table: Table, options: FileOptions, choices: Sequence[int]) -> int:
    """Return the column of names: the only one beside ``choices``, or the only one so titled."""
    chosen = set(choices)
    rest = [k for k in range(len(table.titles)) if k not in chosen]
    if not rest:
        raise InputError(f"{table.name} has only choices: add a column of {options.owner}s' names")
    rest = [k for k in rest if not is_row_number_column(table, k)] or rest
    by_title = [k for k in columns_of_kind(table, options.owner, "name") if k in rest]
    for found in (rest, by_title):
        if len(found) == 1:
            return found[0]
    raise ask_for_columns(table, options, choices)


def ask_for_columns(table: Table, options: FileOptions, choices: Sequence[int]) -> InputError:
    """Return the error that asks which columns to read, with a suggestion to start from."""
    names = [k for k in columns_of_kind(table, options.owner, "name") if k not in choices]
    name = shlex.quote(table.titles[names[0]]) if names else "TITLE"
    titles = [table.titles[k] for k in choices if k < len(table.titles)]
    listed = shlex.join(titles) if 0 < len(titles) <= 20 and all(titles) else "TITLE..."
    return InputError(
        f"{table.name} has the columns {some(map(repr, table.titles), 20)}. Say which holds the "
        f"names and which the choices, such as {options.name_flag} {name} "
        f"{options.choices_flag} {listed}"
    )


def note_unread(table: Table, read: Sequence[int]) -> None:
    """Tell the user which columns with something in them are left out."""
    unread = sorted(set(range(len(table.titles))) - set(read))
    titles = [
        repr(table.titles[k])
        for k in unread
        if first_cells(table, k) and not is_row_number_column(table, k)
    ]
    if titles:
        note(f"Left out these columns of {table.name}: {some(titles, 10)}")
