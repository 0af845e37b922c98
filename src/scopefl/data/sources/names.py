"""What the names of files, folders and arrays say of their splits, owners and classes.

An *owner* is who holds an example, such as a hospital. With ``partition=natural`` it is a client.
"""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from fnmatch import fnmatchcase
from typing import NamedTuple, cast

from scopefl.data.corpus import Split
from scopefl.data.options import DataOptions, setting
from scopefl.data.sources.files import Name, suffix
from scopefl.errors import InputError
from scopefl.system.messages import in_order, note, some

Path = tuple[str, ...]
"""The names that lead to some examples: folders, a file's stem, and groups inside the file."""

# "held_out" is the test set, or the validation set where the data has a test set by that name.
_WORDS = (
    r"(?:(?P<train>train(?:ing)?)|(?P<test>test(?:ing)?)|(?P<validation>val(?:id(?:ation)?)?|dev)"
    r"|(?P<held_out>h[oe]ld[-_ ]?out|eval(?:uation)?|unseen))(?:set)?"
)
_AS_WORD = re.compile(rf"(?:(?<![A-Za-z])|(?=[A-Z][a-z]))(?i:{_WORDS})(?![a-z])")
_ANYWHERE = re.compile(_WORDS, re.IGNORECASE)
_FILLER = re.compile(r"(data|set|images?|[\d\W_])*", re.IGNORECASE)
# As in the UCI repository's adult.test and optdigits.tra.
SPLIT_SUFFIXES = {".train": "train", ".tra": "train", ".trn": "train", ".valid": "valid"}
SPLIT_SUFFIXES |= {".test": "test", ".tes": "test", ".tst": "test"}
_SHARD = re.compile(r"(-\d{5}-of-\d{5})(-[0-9a-f]{16})?$")
_HELD_OUT_FIRST: tuple[Split, ...] = ("test", "validation", "train")


class Place(NamedTuple):
    """The split that a path belongs to, and what is left of the path to name its owner.

    Attributes:
        split: None if the path is left out.
        path: the path without the word for its split.
        depth: the position of the name that gave the split, if one did.
    """

    split: Split | None
    path: Path
    depth: int | None = None


class _SplitWord(NamedTuple):
    """A split's word in a path. It is ``plain`` if it cannot be part of a site's name."""

    meaning: str
    depth: int
    rest: str
    plain: bool


def split_word(text: str, anywhere: bool = False) -> tuple[str | None, str]:
    """Return the split that a name such as ``site_a-train`` mentions, and the rest of the name.

    The split is train, validation, test, held_out or None. With ``anywhere``, its word may be run
    together with others, as in ``kddtest``.
    """
    words = list((_ANYWHERE if anywhere else _AS_WORD).finditer(text))
    if not words:
        return None, text
    rest = text[: words[-1].start()].rstrip("_-. ") + text[words[-1].end() :]
    return words[-1].lastgroup, rest.strip("_-. ")


def is_split_name(name: str, strictly: bool = False) -> bool:
    """Return whether a name is a split's word, alone or, unless ``strictly``, as in test_data."""
    meaning, rest = split_word(name, anywhere=True)
    return meaning is not None and bool(not rest if strictly else _FILLER.fullmatch(rest))


def stem(name: Name) -> str:
    """Return a file's name without its suffix, and without its number among a set's shards."""
    bare = _SHARD.sub("", _without_suffix(name))
    return f"{bare}_{SPLIT_SUFFIXES[suffix(name)]}" if suffix(name) in SPLIT_SUFFIXES else bare


def shard(name: Name) -> str:
    """Return the part of a file's name that numbers it among the shards of a set, if any."""
    found = _SHARD.search(_without_suffix(name))
    return found[1] if found else ""


def path_of(name: Name) -> Path:
    """Return a file's folders and its stem."""
    return (*name.parts[:-1], stem(name))


def _without_suffix(name: Name) -> str:
    return name.name[: name.name.lower().rindex(suffix(name))]


def assign_splits(
    paths: Sequence[Path],
    options: DataOptions,
    source: object,
    *,
    shown: Sequence[Path] | None = None,
    outermost: bool = False,
) -> list[Place]:
    """Return each path's split: by the user's patterns, or else by a name that plainly says it.

    A name is plain if it is only the word (``test``), if it has a twin (``oslo_test`` beside
    ``oslo_train`` or ``oslo``), or if every path names a split. Any other mention of a split, as
    in ``blood_test``, is a question. So is a path without a split beside one for training.

    Args:
        paths: those of the files, folders or arrays that hold examples.
        options: has the patterns. They are about a column's values if it names one as ``split``.
        source: what a message calls the data.
        shown: the paths as the user knows them, with their suffixes.
        outermost: of two plain words in a path the first counts, and not the last.
    """
    shown = shown or paths
    if options.split:
        options = DataOptions()
    words = _find_split_words(paths, outermost)
    matches = {
        split: _paths_matching(split, options, shown, paths, source) for split in _HELD_OUT_FIRST
    }
    names_training = any(word and word.plain and word.meaning == "train" for word in words)
    places = []
    for number, (path, word) in enumerate(zip(paths, words, strict=True)):
        split = next((split for split in _HELD_OUT_FIRST if number in matches[split]), None)
        depth = matches[split][number] if split else None
        # A wildcard such as * does not take a plain test set into training.
        if split == "train" and depth is None and word and word.plain:
            split = None
        if split and not (word and word.meaning == split and (word.plain or depth is not None)):
            places.append(Place(split, path, depth))
        elif split and word:
            places.append(_place_without_word(split, path, word))
        elif word and word.plain:
            named = cast(Split, word.meaning)
            is_chosen = number in matches[named] or not getattr(options, named)
            places.append(_place_without_word(named if is_chosen else None, path, word))
        elif options.train:
            places.append(Place(None, path))
        elif (word and not getattr(options, word.meaning, options.test)) or names_training:
            raise _split_question(shown, words, number, source)
        else:
            places.append(Place("train", path))
    left_out = {"/".join(own): None for own, p in zip(shown, places, strict=True) if not p.split}
    if left_out:
        note(f"Left out, as the patterns of the splits do not name them: {some(left_out, 3)}")
    return places


def place_files(
    paths: Mapping[Name, Path], options: DataOptions, source: object
) -> dict[Name, Place]:
    """Return the place of each file, given its path. A file in no split is left out."""
    shown = [name.parts for name in paths]
    places = assign_splits(list(paths.values()), options, source, shown=shown)
    return {name: place for name, place in zip(paths, places, strict=True) if place.split}


def may_be_chosen(name: Name, options: DataOptions) -> bool:
    """Return whether a file can have a split under the user's patterns, and so is worth reading."""
    if options.split or not options.train:
        return True
    patterns = (*options.train, *options.validation, *options.test)
    if any(
        _matched_depth(p, name.parts, path_of(name), anchored=False) is not None for p in patterns
    ):
        return True
    meaning = split_word("/".join(path_of(name)), anywhere=True)[0]
    return meaning is not None and not getattr(options, meaning, ())


def owners_of(places: Sequence[Place]) -> list[str]:
    """Return each place's owner: its path, without the names that all the paths share."""
    used = [place.path for place in places if place.split]
    shared = set(used[0]).intersection(*used) if used else set()
    return [
        "/".join(part for part in place.path if part and part not in shared) for place in places
    ]


def _place_without_word(split: Split | None, path: Path, word: _SplitWord) -> Place:
    return Place(split, (*path[: word.depth], word.rest, *path[word.depth + 1 :]), word.depth)


def _find_split_words(paths: Sequence[Path], outermost: bool) -> list[_SplitWord | None]:
    """Return the word that best names each path's split, or None for a path without one.

    Names that all the paths share are passed over.
    """
    shared = set(paths[0]).intersection(*paths) if paths else set()
    twins: dict[str, set[str | None]] = defaultdict(set)
    for name in {name for path in paths for name in path} - shared:
        meaning, rest = split_word(name) if split_word(name)[0] else split_word(name, anywhere=True)
        twins[rest.casefold()].add(meaning)

    def word_in(name: str, depth: int) -> _SplitWord | None:
        for anywhere in (False, True):
            meaning, rest = split_word(name, anywhere)
            alike = twins[rest.casefold()] | {meaning}
            has_twin = len(alike) > 1 and bool(alike & {"train", None})
            if meaning and (has_twin or _FILLER.fullmatch(rest) or not anywhere):
                return _SplitWord(meaning, depth, rest, has_twin or bool(_FILLER.fullmatch(rest)))
        return None

    words: list[_SplitWord | None] = []
    for path in paths:
        own = [word_in(name, depth) for depth, name in enumerate(path) if name not in shared]
        found = [word for word in (own if outermost else own[::-1]) if word]
        words.append(min(found, key=lambda word: (not word.plain, bool(word.rest)), default=None))
    return _resolve_meanings(words)


def _resolve_meanings(words: list[_SplitWord | None]) -> list[_SplitWord | None]:
    """Decide what the words mean together, and which of them are plain."""
    meanings = {word.meaning if word else None for word in words}
    all_named = "train" in meanings and None not in meanings
    free = [split for split in ("test", "validation") if split not in meanings]
    settled: list[_SplitWord | None] = []
    for word in words:
        if word is None:
            settled.append(None)
            continue
        plain = (word.plain or all_named) and bool(meanings & {"train", None})
        # Among sites, Val and Dev may be two more.
        if word.meaning == "validation" and not meanings & {"train", "test"}:
            plain = False
        if word.meaning == "held_out" and not free:
            plain = False
        meaning = free[0] if word.meaning == "held_out" and free else word.meaning
        settled.append(word._replace(meaning=meaning, plain=plain))
    return settled


def _paths_matching(
    split: Split, options: DataOptions, shown: Sequence[Path], paths: Sequence[Path], source: object
) -> dict[int, int | None]:
    """Return the paths that a split's patterns match, with the depth unless all was a wildcard."""
    matches: dict[int, int | None] = {}
    for pattern in getattr(options, split):
        for anchored in (True, False):
            depths = [
                _matched_depth(pattern, *pair, anchored) for pair in zip(shown, paths, strict=True)
            ]
            found = {number: depth for number, depth in enumerate(depths) if depth is not None}
            if found:
                break
        else:
            known = some(dict.fromkeys("/".join(path) for path in shown), 6)
            raise InputError(f"dataset.{split}={pattern} matches nothing in {source}: {known}")
        matches |= dict.fromkeys(found) if pattern.startswith("*") else found
    return matches


def _matched_depth(pattern: str, shown: Path, path: Path, anchored: bool) -> int | None:
    """Return the depth of the last name that a pattern covers, or None if it does not match."""
    wanted = [part for part in re.split(r"[/\\]", pattern.casefold()) if part not in ("", ".")]
    for names in (shown, path):
        starts = range(len(names) - len(wanted) + 1)
        for start in starts[:1] if anchored and not pattern.startswith("*") else starts:
            pairs = zip(map(str.casefold, names[start:]), wanted, strict=False)
            if all(name == part or fnmatchcase(name, part) for name, part in pairs):
                return start + len(wanted) - 1
    return None


def _split_question(
    shown: Sequence[Path], words: Sequence[_SplitWord | None], number: int, source: object
) -> InputError:
    """Return the error that asks which split the path at ``number`` belongs to."""

    def top(path: Path, word: _SplitWord | None) -> str:
        return "/".join(path[: word.depth + 1] if word else path)

    word, pairs = words[number], zip(shown, words, strict=True)
    name = top(shown[number], word)
    split = "validation" if word and word.meaning == "validation" else "test"
    trained = [top(path, own) for path, own in pairs if own and own.meaning == "train"]
    ways = [f"If it is for training, like a site, set {setting('train', ['*'])}"]
    if not word or word.meaning != "train":
        ways.insert(0, f"If it is the {split} set, set {setting(split, [name])}")
    if trained:
        named = setting("train", dict.fromkeys(trained))
        ways.append(f"To train only on what is named for training, set {named}")
    return InputError(f"{source}: it is not clear which split {name} is. {'. '.join(ways)}")


def classes_in(stems: Sequence[str], numbered: bool = False) -> list[tuple[str, str]]:
    """Return the class that each name holds, as in ``3.idle``, and the rest of the name.

    The class is the first of these that every name has and that differs between names: the words
    without digits; for ``numbered`` files the letters, as in ``cat12``; the word at one position.
    """
    words = [re.findall(r"[^-_. ]+", each) for each in stems]
    shared = set(words[0]).intersection(*words)
    own = [[word for word in each if word not in shared] for each in words]
    choices = [[[word for word in each if not re.search(r"\d", word)] for each in own]]
    if numbered:
        choices.append([re.findall(r"[^\W\d]+", " ".join(each)) for each in own])
    if len({len(each) for each in own}) == 1:
        positions = sorted(zip(*own, strict=True), key=lambda column: len(set(column)))
        choices += [[[word] for word in column] for column in positions]
    fitting = (choice for choice in choices if all(choice) and len(set(map(tuple, choice))) > 1)
    return [
        ("_".join(chosen), "_".join(word for word in each if word not in chosen))
        for chosen, each in zip(next(fitting, own), own, strict=True)
    ]


def classes_by_name(places: Sequence[Place], level: str) -> list[tuple[str, str]]:
    """Return the class that each file's ``level`` ("file" or "folder") names, and its owner."""
    paths = [list(place.path) for place in places]
    if level == "file":
        found = classes_in([path.pop() for path in paths])
    else:
        paths = [list(filter(None, path[:-1])) for path in paths]
        found = [(path.pop() if path else "", "") for path in paths]
    rests = [Place("train", (*path, rest)) for path, (_, rest) in zip(paths, found, strict=True)]
    return [(label, owner) for (label, _), owner in zip(found, owners_of(rests), strict=True)]


def advice_on_class_names(names: Iterable[Name]) -> str:
    """Return a sentence on each way in which the files' paths could give their classes."""
    paths = [tuple(split_word(part)[1] for part in path_of(name)) for name in names]
    advice = ""
    for level in ("file", "folder"):
        found = classes_by_name([Place("train", path) for path in paths], level)
        classes = in_order(label for label, _ in found)
        if len(classes) > 1 and all(label[:1].isalnum() for label in classes):
            advice += (
                f". If the {level}s' names are the classes ({some(classes)}), set "
                f"dataset.label={level}"
            )
    return advice
