"""What a run says of its data before any work, and the checks that the data is plausible."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from scopefl.data.corpus import Corpus, Kind
from scopefl.data.examples import Data, are_whole, arranged
from scopefl.data.sources.progress import note_at_once
from scopefl.errors import InputError
from scopefl.system.messages import counted, note, some, warn

# float32 has about seven digits, and three of them should be left for the labels' differences.
_MOST_MEAN_PER_SPREAD = 10**4
_OTHER_SCALE = 50


def describe_data(
    corpus: Corpus, kind: Kind, classes: Sequence[Any], examples: int, clients: int
) -> None:
    """Say what was read, how the classes are numbered, and what is done to the inputs.

    Args:
        corpus: the examples that the run uses, as numbers.
        kind: what the inputs are taken for.
        classes: the labels in the order of their numbers, or none in regression.
        examples: how many the whole data has.
        clients: how many share the training set.
    """
    shape = "x".join(map(str, arranged(corpus.train.inputs[:1], kind, corpus.source).shape[1:]))
    if corpus.form.text:
        what = "texts"
    elif corpus.form.fields:
        what = f"examples of {some(each.name for each in corpus.form.fields)}"
    else:
        what = f"images of {shape}" if kind == "images" else f"examples of {shape} {kind}"
    labels = f"in {len(classes):,} classes" if classes else "with a number to predict"
    note_at_once(f"Read {examples:,} {what} {labels}, for {counted(clients, 'client')}")
    if [str(label) for label in classes] != [str(number) for number in range(len(classes))]:
        note(f"Classes, numbered from 0: {some(classes)}")
    if kind != "features":
        return
    if not corpus.kind and corpus.train.inputs.dtype.kind == "i":
        note("The whole numbers are scaled; dataset.inputs=tokens keeps them as they are")
    blanks = sum(int(np.isnan(part.inputs).sum()) for part in corpus.parts.values())
    if blanks:
        note(f"Blanks take their feature's mean in the training set: {blanks:,} of them")


def check_plausible(data: Data, classes: Sequence[Any]) -> None:
    """Refuse data on which the results would be wrong, and warn where they would say little."""
    train, test = data.train, data.test
    if (train.inputs.min(axis=0) == train.inputs.max(axis=0)).all():
        warn("all training inputs are the same, so there is nothing to learn")
    elif data.kind == "images":
        _check_pixel_scales(data)
    if data.target:
        mean, spread = data.target
        if abs(mean) > _MOST_MEAN_PER_SPREAD * spread:
            raise InputError(
                f"the labels vary too little around {mean:.6g} for float32; subtract that first"
            )
        return
    trained, tested = np.unique(train.labels), np.unique(test.labels)
    unseen = np.setdiff1d(tested, trained)
    if unseen.size:
        warn(
            f"no client holds these classes of the test set: {some(classes[c] for c in unseen)}. "
            f"They are {np.isin(test.labels, unseen).mean():.1%} of it"
        )
    if len(tested) == 1:
        warn(f"the test set holds only the class {classes[tested[0]]!s:.40}")
    if len(trained) > max(20, len(train) / 2):
        warn("most labels occur only once; if they are measurements, set task=regression")


def _check_pixel_scales(data: Data) -> None:
    """Refuse held-out images on another scale, as when only one set was divided by 255."""
    ours = float(data.train.inputs.max())
    for name, examples in (("test", data.test), ("validation", data.validation)):
        theirs = float(examples.inputs.max())
        low, high = sorted((ours, theirs))
        darker = data.train if ours < theirs else examples
        if 0 < _OTHER_SCALE * low < high and (low == 1 or not are_whole(darker.inputs)):
            raise InputError(
                f"the training pixels reach {ours:.3g}, but the {name} pixels {theirs:.3g}; give "
                "both sets the same scale"
            )
