"""Small datasets in each form, and ways to read them."""

import gzip
import pickle
import shutil
import struct
from dataclasses import dataclass

import numpy as np
from PIL import Image
from scipy.io import savemat

from scopefl.config.arguments import new_config
from scopefl.data.corpus import Corpus
from scopefl.data.examples import arranged
from scopefl.data.labels import classes_of, numbered
from scopefl.data.options import DataOptions
from scopefl.data.sources.local import read_local
from scopefl.data.sources.objects import read_objects
from scopefl.simulation.world.datasets import load_workload
from scopefl.system.messages import redirected

PIXELS = np.random.default_rng(0).integers(0, 256, (12, 3, 32, 32), dtype=np.uint8)
LABELS = np.arange(12) // 2 % 3


def write_idx(folder, zipped=True, dot="-", prefix="", test="t10k", labels=LABELS):
    folder.mkdir(parents=True, exist_ok=True)
    for split, rows in (("train", slice(10)), (test, slice(10, 12))):
        for kind, array in (("images", PIXELS[rows, 0]), ("labels", labels[rows].astype("u1"))):
            content = (
                struct.pack(f">i{array.ndim}i", 2048 + array.ndim, *array.shape) + array.tobytes()
            )
            name = f"{prefix}{split}-{kind}{dot}idx{array.ndim}-ubyte" + ".gz" * zipped
            (folder / name).write_bytes(gzip.compress(content) if zipped else content)
    return folder


def write_cifar(folder, protocol):
    folder.mkdir()
    for i, name in enumerate([*(f"data_batch_{n}" for n in range(1, 6)), "test_batch"]):
        data, labels = PIXELS[2 * i : 2 * i + 2].reshape(2, -1), LABELS[2 * i : 2 * i + 2]
        if protocol is None:
            (folder / f"{name}.bin").write_bytes(np.column_stack([labels.astype("u1"), data]))
        else:
            batch = {
                "batch_label": name,
                "labels": labels.tolist(),
                "data": data,
                "filenames": ["a"],
            }
            (folder / name).write_bytes(pickle.dumps(batch, protocol))
    return folder


def write_pictures(folder):
    for i, (pixels, label) in enumerate(zip(PIXELS, LABELS, strict=True)):
        file = folder / ("train" if i < 10 else "test") / ["2", "9", "10"][label] / f"{i:02}.PNG"
        file.parent.mkdir(parents=True, exist_ok=True)
        Image.fromarray(pixels.transpose(1, 2, 0)).save(file)
    for litter in ("._00.png", ".DS_Store", "Thumbs.db"):
        (folder / "train/2" / litter).write_text("litter")
    return folder


def assert_reads(path, channels=3, dataset=None, **keys):
    def pairs(pixels, labels):
        return sorted(zip(labels.tolist(), map(bytes, pixels[:, :channels].copy()), strict=True))

    corpus = read(path, dataset, **keys)
    classes = classes_of([corpus.train.labels], "")
    for split, rows in (("train", slice(10)), ("test", slice(10, 12))):
        part = corpus.parts[split]
        found = pairs(arranged(part.inputs, "images", ""), numbered(part.labels, classes))
        assert found == pairs(PIXELS[rows], LABELS[rows])
    return corpus


def archive(folder, kind="gztar"):
    return type(folder)(shutil.make_archive(str(folder), kind, folder.parent, folder.name))


def write_cifar100(folder, protocol):
    folder.mkdir(parents=True)
    for name, rows in (("train", slice(10)), ("test", slice(10, 12))):
        data, fine = PIXELS[rows].reshape(-1, 3072), LABELS[rows]
        if protocol is None:
            records = np.column_stack([(fine % 2).astype("u1"), fine.astype("u1"), data])
            (folder / f"{name}.bin").write_bytes(records)
        else:
            batch = {b"data": data, b"fine_labels": fine.tolist()}
            batch[b"coarse_labels"] = (fine % 2).tolist()
            (folder / name).write_bytes(pickle.dumps(batch, protocol))
    return folder


def write_svhn(folder):
    folder.mkdir(parents=True, exist_ok=True)
    for name, rows in (("train", slice(10)), ("test", slice(10, 12))):
        digits = np.where(LABELS[rows] == 0, 10, LABELS[rows])[:, None]
        savemat(
            folder / f"{name}_32x32.mat", {"X": PIXELS[rows].transpose(2, 3, 1, 0), "y": digits}
        )
    return folder


def write(root, files):
    """Write texts and bytes, and for a number an image of that level."""
    for name, content in files.items():
        (file := root / name).parent.mkdir(parents=True, exist_ok=True)
        if isinstance(content, int):
            Image.new("L", (4, 4), content).save(file, "PNG")
        else:
            file.write_bytes(content.encode() if isinstance(content, str) else content)
    return root


def lines(*rows):
    return "".join(f"{row}\n" for row in rows)


def examples(corpus):
    """Return each split's examples as their first number, their label and their owner."""
    return {
        split: [
            (inputs.flat[0].item(), label, owner)
            for inputs, label, owner in zip(
                part.inputs, part.labels.tolist(), part.owners.tolist(), strict=True
            )
        ]
        for split, part in corpus.parts.items()
    }


@dataclass(frozen=True)
class Read(Corpus):
    """All of a corpus as numbers, with what the user was told."""

    notes: tuple = ()

    @property
    def told(self):
        return "\n".join(self.notes)


def _read(reader, keys):
    notes = []
    with redirected(notes.append):
        corpus = reader(DataOptions(**keys)).encoded()
    return Read(**vars(corpus), notes=tuple(notes))


def read(path, dataset=None, **keys):
    return _read(lambda options: read_local(path, options, dataset), keys)


def read_python(given, **keys):
    return _read(lambda options: read_objects(given, options), keys)


def sizes(corpus):
    return {split: len(part) for split, part in corpus.parts.items()}


def load(dataset, *overrides, **settings):
    """Return the task that a run would get, and all that it would be told, as one text."""
    notes = []
    few = {} if "partition=natural" in overrides else {"clients": 2}
    config = new_config(overrides, {"dataset": dataset} | few | settings)
    with redirected(notes.append):
        task = load_workload(config)
    return task, "\n".join(notes)
