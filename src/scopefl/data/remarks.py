"""What a run tells of its data before any work: what was read, and what is implausible."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from scopefl.data.corpus import Corpus, Kind
from scopefl.data.examples import Data, Examples, arranged
from scopefl.data.labels import spelling
from scopefl.system.wording import counted, some

_RESOLVED = 10**4


def summary(corpus: Corpus, kind: Kind, classes: Sequence[Any], clients: int) -> str:
    count = sum(map(len, corpus.parts.values()))
    shape = "x".join(map(str, arranged(corpus.train.inputs[:1], kind, corpus.source).shape[1:]))
    what = f"images of {shape}" if kind == "images" else f"examples of {shape} {kind}"
    if fields := corpus.form.fields:
        what = f"examples of {some(each.name for each in fields)}"
    what = "texts" if corpus.form.text else what
    labels = f"in {len(classes):,} classes" if classes else "with a number to predict"
    return f"Read {count:,} {what} {labels}, for {counted(clients, 'client')}"


def remarks(
    corpus: Corpus, kind: Kind, classes: Sequence[Any], saved: Collection[str]
) -> Iterator[str]:
    """Say what was left out or filled in, and how the classes were numbered."""
    yield from corpus.notes
    if [str(label) for label in classes] != [str(number) for number in range(len(classes))]:
        yield f"Classes, numbered from 0: {some(classes)}"
    if saved:
        yield f"partition.path also says what is held out for {' and '.join(saved)}"
    if "test" not in (*corpus.parts, *saved):
        yield "A fifth is set aside for testing, the same under every seed"
    floats = [part.inputs for part in corpus.parts.values() if part.inputs.dtype.kind == "f"]
    if not corpus.kind and kind == "features" and corpus.train.inputs.dtype.kind == "i":
        yield "The whole numbers are scaled; dataset.inputs=tokens keeps them as they are"
    if kind == "features" and (blanks := sum(int(np.isnan(x).sum()) for x in floats)):
        yield f"Blanks take their feature's mean in the training set: {blanks:,} of them"


def doubts(data: Data, classes: Sequence[Any]) -> Iterator[str]:
    """Name what makes an accuracy on this data meaningless."""
    train, test = data.train, data.test
    if (train.inputs.min(axis=0) == train.inputs.max(axis=0)).all():
        yield "all training inputs are the same, so there is nothing to learn"
    elif data.kind == "images":
        # As when only one of the two was divided by 255.
        ours, theirs = (
            float(each.inputs.max()) - float(each.inputs.min()) for each in (train, test)
        )
        if not ours / 50 < theirs < ours * 50:
            yield f"training pixels span {ours:.3g}, but test pixels {theirs:.3g}"
    if data.kind == "features" and (share := _repeated(train, test)) > 0.5:
        yield f"{share:.0%} of the test examples are training examples too; look for a second copy"
    trained, tested = np.unique(train.labels), np.unique(test.labels)
    if data.target:
        mean, spread = data.target
        if abs(mean) > _RESOLVED * spread:
            yield f"the labels vary too little around {mean:.6g} for float32; subtract that first"
        return
    if (unseen := np.setdiff1d(tested, trained)).size:
        yield (
            f"no client holds these classes of the test set: {some(classes[c] for c in unseen)}. "
            f"They are {np.isin(test.labels, unseen).mean():.1%} of it"
        )
    if len(tested) == 1:
        yield f"the test set holds only the class {classes[tested[0]]!s:.40}"
    if len(trained) > max(20, len(train) / 2):
        yield "most labels occur only once; if they are measurements, set task=regression"


def _repeated(train: Examples, test: Examples) -> float:
    """Return the test set's share that is trained on. Where rows often recur, that is no fault."""
    weights = np.random.default_rng(0).integers(2**62, size=train.inputs[0].size, dtype=np.uint64)

    def digests(examples: Examples) -> NDArray[np.uint64]:
        bits = examples.inputs.reshape(len(examples), -1).view(f"u{examples.inputs.itemsize}")
        return np.concatenate([bits[at : at + 500] @ weights for at in range(0, len(bits), 500)])

    trained = np.unique(digests(train))
    return float(np.isin(digests(test), trained).mean()) if len(trained) > 0.5 * len(train) else 0


def lookalikes(what: str, names: Iterable[Any]) -> Iterator[str]:
    """Name the classes or clients that differ only in case, spacing or a full stop."""
    spellings: dict[str, list[str]] = {}
    for name in map(str, names):
        # In single letters, as in EMNIST or a play's text, case is meant.
        if len(key := spelling(name)) > 1:
            spellings.setdefault(key, []).append(name)
    if alike := [" and ".join(group) for group in spellings.values() if group[1:]]:
        yield f"these are different {what}, though spelt alike: {some(alike, 2)}"
