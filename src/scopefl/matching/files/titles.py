"""What the title of a column says that the column holds. Only English titles are understood."""

import re
from functools import lru_cache

from scopefl.matching.files.names import key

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
_MEANINGS = {word: meaning for meaning, words in _WORDS.items() for word in words.split()}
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
def meaning(title: str) -> str | None:
    """Return the key of ``_WORDS`` for a title such as "Student ID" or "project_rank", or None."""
    # The corner of a grid may name both sides, as in "student \ project". The rows' comes first.
    words = re.findall(r"[^\W_]+", _spaced(re.split(r"[\\/]", title)[0]))
    if words[-1:] == ["name"] and words[0] in ("first", "last", "given", "family"):
        return "name"
    words = [word for word in words if word not in _FILLERS] or [w for w in words if w in _MEANINGS]
    meanings = [_MEANINGS.get(word) or _MEANINGS.get(word.removesuffix("s")) for word in words]
    return meanings[-1] if meanings and all(meanings) else None


def is_name_header(title: str) -> bool:
    """Return whether a title is that of a column of names, such as "student" or "ID"."""
    return meaning(title) in ("client", "server", "name")


@lru_cache(4096)
def place(title: str) -> int | None:
    """Return the 2 of "second", "2nd choice" or "pref_2", but not of "Second name"."""
    spaced = _spaced(title)
    found = _PLACE.findall(spaced)
    if not found or _ABOUT_A_CHOICE.search(spaced):
        return None
    word = "".join(found[-1])
    return int(word) if word.isdecimal() else _PLACES[word]


def is_choice_header(title: str) -> bool:
    """Return whether a title is that of a column of choices, such as "2nd" or "backup"."""
    return place(title) is not None or bool(_UNNUMBERED_CHOICE.fullmatch(_spaced(title)))


def numbered_columns(titles: list[str]) -> dict[int, int]:
    """Return the number of each column in a run such as "V1", "V2" or "Lab 2", "Lab 1"."""
    matches = {k: _NUMBERED.fullmatch(key(title)) for k, title in enumerate(titles)}
    numbers = {k: int(match[2]) for k, match in matches.items() if match}
    stems = {match[1] for match in matches.values() if match}
    is_run = len(stems) == 1 and counts_up([str(x) for x in sorted(numbers.values())])
    return numbers if is_run else {}


def counts_up(cells: list[str]) -> bool:
    """Return whether cells count from 0 or 1, as 1, 2, 3 or as "1st", "2nd"."""
    return any(
        all(key(cell) == str(k) or place(cell) == k for k, cell in enumerate(cells, start))
        for start in (0, 1)
    )


def answer_columns(titles: list[str]) -> dict[int, str]:
    """Return the answers of a form's one question, whose titles are like "Rank these [Hill]"."""
    matches = {k: _QUESTION_AND_ANSWER.fullmatch(title) for k, title in enumerate(titles)}
    answers = {k: match[2].strip() for k, match in matches.items() if match}
    questions = {match[1] for match in matches.values() if match}
    return answers if len(questions) == 1 and len(answers) > 1 else {}


def _spaced(title: str) -> str:
    return re.sub(r"(?<=[a-z])(?=[A-Z])|_", " ", title).casefold()
