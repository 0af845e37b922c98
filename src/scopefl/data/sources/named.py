"""The public datasets that are known by name, and telling their files from each other's."""

import re
from functools import cache
from typing import NamedTuple

from scopefl.data.corpus import Corpus, Part, Reading
from scopefl.data.examples import Shape, arranged
from scopefl.data.sources.files import Files, Name, is_archive
from scopefl.data.sources.formats import cifar, idx, svhn
from scopefl.errors import InputError
from scopefl.system.wording import some


class Known(NamedTuple):
    shape: Shape
    most_classes: int


KNOWN = {
    "mnist": Known((1, 28, 28), 10),
    "fashion_mnist": Known((1, 28, 28), 10),
    "emnist": Known((1, 28, 28), 62),
    "cifar10": Known((3, 32, 32), 10),
    "cifar100": Known((3, 32, 32), 100),
    "svhn": Known((3, 32, 32), 10),
}

_SPELLINGS = re.compile(
    r"(?P<fashion_mnist>fashion.?mnist|f.?mnist|mnist.?fashion)|(?P<mnist>mnist)|(?P<emnist>emnist)"
    r"|(?P<kmnist>kmnist)|(?P<qmnist>qmnist)|(?P<cifar100>cifar.?100)|(?P<cifar10>cifar.?10)"
    r"|(?P<svhn>svhn)",
    re.IGNORECASE,
)


def read_digits(reading: Reading) -> Corpus:
    """Read the 1,797 handwritten 8x8 digits of Alpaydin and Kaynak, from scikit-learn."""
    from sklearn.datasets import load_digits

    digits = load_digits()
    part = Part.checked("train", digits.images, digits.target, "digits")
    return Corpus.gather("digits", [part], reading, "images", reading.unheeded((), "digits"))


def pick(files: Files, wanted: str) -> Files:
    """Keep the files that are of one dataset, or failing that, of no other that is known."""
    recognised = idx.recognise(files)
    path = files.path.parent if files.path.name == "raw" else files.path

    @cache
    def by_folder(folder: Name) -> str | None:
        names = map(_spelled, reversed((path.name, *folder.parts)))
        return recognised.get(folder) or next(filter(None, names), None)

    def dataset_of(name: Name) -> str | None:
        if name.name in svhn.SPLITS:
            return "svhn"
        tells = "ubyte" in name.name or name.suffix == ".npz" or is_archive(name.name)
        return cifar.dataset_of(name) or (tells and _spelled(name.name)) or by_folder(name.parent)

    found = {name: dataset_of(name) for name in files}
    chosen = wanted if wanted in found.values() else None
    others = sorted(set(filter(None, found.values())))
    if others and not chosen:
        raise InputError(
            f"{files.path} holds {some(others)}, but not {wanted}; correct dataset.path, leave it "
            "unset to download the data, or use dataset=custom"
        )
    return files.only(name for name in files if found[name] == chosen)


def check_is(corpus: Corpus, name: str) -> None:
    inputs, known = corpus.train.inputs[:1], KNOWN[name]
    kind = corpus.kind or ("images" if inputs.ndim in (3, 4) else "features")
    shape, classes = arranged(inputs, kind, corpus.source).shape[1:], len(set(corpus.train.labels))
    if shape != known.shape or classes > known.most_classes:
        raise InputError(
            f"{corpus.source} holds {kind} of shape {shape} in {classes} classes, but {name} has "
            f"{known.shape} in {known.most_classes}; correct dataset.path, or use dataset=custom"
        )


def _spelled(name: str) -> str | None:
    found = _SPELLINGS.match(name)
    return found.lastgroup if found else None
