"""What the name of a file, a folder or an array tells of its split, its owner and its class."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence

from scopefl.data.corpus import Split
from scopefl.data.sources.files import Name, suffix
from scopefl.system.wording import in_order, some

_ANYWHERE = re.compile(
    r"(?:(?P<train>train(?:ing)?)|(?P<test>test(?:ing)?)"
    r"|(?P<validation>val(?:id(?:ation)?)?|dev))(?:set)?",
    re.IGNORECASE,
)
_WORD = re.compile(rf"(?<![a-z]){_ANYWHERE.pattern}(?![a-z])", re.IGNORECASE)
_CAPITALISED = re.compile(rf"(?:(?<![A-Za-z])|(?=[TV][a-z]))(?i:{_ANYWHERE.pattern})(?![a-z])")
_SPLITS: tuple[Split, ...] = ("train", "validation", "test")
# As in the UCI repository's adult.test and optdigits.tra.
SPLIT_ENDINGS = {".train": "train", ".tra": "train", ".trn": "train", ".valid": "valid"}
SPLIT_ENDINGS |= {".test": "test", ".tes": "test", ".tst": "test"}
_SHARD = re.compile(r"(-\d{5}-of-\d{5})(-[0-9a-f]{16})?$")

SplitReader = Callable[[str], tuple[Split | None, str]]


def split_in(text: str, pattern: re.Pattern[str] = _WORD) -> tuple[Split | None, str]:
    """Return the split that a name such as ``site_a-train`` holds, and the rest of the name."""
    if not (words := list(pattern.finditer(text))):
        return None, text
    word = words[-1]
    rest = text[: word.start()].rstrip("_-. ") + text[word.end() :]
    return next(split for split in _SPLITS if word[split]), rest.strip("_-. ")


def split_reader(names: Iterable[str]) -> SplitReader:
    """Like ``split_in``, but also for words that are run together, as in ``KDDTest+``.

    "latest" and "BloodTest" are no splits, so such a word counts only where the other names
    bear it out: ``kddtrain`` beside ``kddtest``, or ``TrainData`` beside ``TestSet``.
    """
    names = set(names)
    twins: dict[str, set[Split]] = defaultdict(set)
    for name in names:
        split, rest = split_in(name, _ANYWHERE)
        twins[rest.casefold()].add(split or "train")
    shown = {split_in(name)[0] or split_in(name, _CAPITALISED)[0] for name in names} - {None}

    def read(name: str) -> tuple[Split | None, str]:
        apart, capitalised, joined = (split_in(name, p) for p in (_WORD, _CAPITALISED, _ANYWHERE))
        twin = twins.get(joined[1].casefold(), ())
        if not apart[0] and "train" in twin and len(twin) > 1:
            return joined
        return capitalised if not apart[0] and "train" in shown and len(shown) > 1 else apart

    return read


def sounds_held_out(name: str) -> bool:
    """Whether an owner's name may be that of a test set."""
    words = re.search(r"(?<![a-z])(eval(uation)?|h[oe]ld.?out|unseen)(?![a-z])", name.lower())
    return bool(words) or split_in(name, _CAPITALISED)[0] == "test"


def stem(name: Name) -> str:
    """Return a file's name without its ending, and without its number among the shards of a set."""
    ending = suffix(name)
    bare = _SHARD.sub("", _without_ending(name))
    return f"{bare}_{SPLIT_ENDINGS[ending]}" if ending in SPLIT_ENDINGS else bare


def shard(name: Name) -> str:
    """Return the part of a file's name that numbers it among the shards of a set, if any."""
    return found[1] if (found := _SHARD.search(_without_ending(name))) else ""


def _without_ending(name: Name) -> str:
    return name.name[: name.name.lower().rindex(suffix(name))]


def places(paths: Sequence[Sequence[str]]) -> list[tuple[Split | None, str]]:
    """Return the split and the owner of each path. What all paths share tells neither."""
    if not paths:
        return []
    shared = set(paths[0]).intersection(*paths)
    own = [[part for part in path if part not in shared] for path in paths]
    joined = split_reader(part for path in own for part in path)
    parsed = [list(map(split_in, path)) for path in own]
    parsed = [
        apart if any(split for split, _ in apart) else list(map(joined, path))
        for path, apart in zip(own, parsed, strict=True)
    ]
    rests = [[rest for _, rest in path if rest] for path in parsed]
    shared = set(rests[0]).intersection(*rests)
    return [
        (
            next((split for split, _ in reversed(path) if split), None),
            "/".join(part for part in rest if part not in shared),
        )
        for path, rest in zip(parsed, rests, strict=True)
    ]


def places_of(names: Sequence[Name]) -> list[tuple[Split | None, str]]:
    return places([(*name.parts[:-1], stem(name)) for name in names])


def with_a_place(names: Sequence[Name]) -> list[Name]:
    """Beside a training set, a file that names no split is something else, such as its source."""
    splits = settled([split for split, _ in places_of(names)])
    return [name for name, split in zip(names, splits, strict=True) if split]


def settled(splits: Sequence[Split | None]) -> list[Split | None]:
    """What names no split is for training, unless something else is named so."""
    return list(splits) if "train" in splits else [split or "train" for split in splits]


def marked_splits(title: str, marks: Iterable[str]) -> dict[str, Split | None]:
    """Return the split that each mark of a column stands for: its name, or a yes or no."""
    distinct = set(marks)
    titled = split_in(title)[0] or split_in(title, _CAPITALISED)[0]
    yes, no = {"1", "1.0", "true", "yes", "y"}, {"0", "0.0", "false", "no", "n"}
    if titled and {mark.lower() for mark in distinct} <= yes | no:
        other: Split = "test" if titled == "train" else "train"
        return {mark: titled if mark.lower() in yes else other for mark in distinct}
    read = split_reader(distinct)
    return {mark: read(mark)[0] for mark in distinct}


def classes_in(stems: Sequence[str], numbered: bool = False) -> list[tuple[str, str]]:
    """Return the class that each name holds, as in ``3.idle``, and the rest of the name.

    Where the files are ``numbered``, the number may be run together with the class: ``cat12``.
    """
    words = [re.findall(r"[^-_. ]+", each) for each in stems]
    shared = set(words[0]).intersection(*words)
    own = [[word for word in each if word not in shared] for each in words]
    choices = [[[word for word in each if not re.search(r"\d", word)] for each in own]]
    if numbered:
        choices.append([re.findall(r"[^\W\d]+", " ".join(each)) for each in own])
    columns = [[[word] for word in column] for column in zip(*own, strict=False)]
    if len({len(each) for each in own}) == 1:
        choices += sorted(columns, key=lambda column: len({word for (word,) in column}))
    fit = (c for c in choices if all(c) and len(set(map(tuple, c))) > 1)
    return [
        ("_".join(chosen), "_".join(word for word in each if word not in chosen))
        for chosen, each in zip(next(fit, own), own, strict=True)
    ]


def classes_by_name(names: list[Name], how: str) -> list[tuple[str, str]]:
    """Return the class that each file's name or folder gives it, and its owner."""
    read = split_reader(part for name in names for part in (*name.parts[:-1], stem(name)))
    paths = [[read(part)[1] for part in (*name.parts[:-1], stem(name))] for name in names]
    if how == "file":
        found = classes_in([path.pop() for path in paths])
    else:
        paths = [list(filter(None, path[:-1])) for path in paths]
        found = [(path.pop() if path else "", "") for path in paths]
    rests = [Name(*path, rest, "x") for path, (_, rest) in zip(paths, found, strict=True)]
    return [(label, owner) for (label, _), (_, owner) in zip(found, places_of(rests), strict=True)]


def naming_classes(names: list[Name]) -> str:
    """Return a sentence on each way in which the files' paths could give their classes."""
    hints, splits = "", settled([split for split, _ in places_of(names)])
    for how in ("file", "folder"):
        labels = [label for label, _ in classes_by_name(names, how)]
        classes = in_order(x for x, split in zip(labels, splits, strict=True) if split == "train")
        if len(classes) > 1 and all(classes) and set(labels) == set(classes):
            hints += (
                f". If the {how}s' names are the classes ({some(classes)}), set dataset.label={how}"
            )
    return hints
