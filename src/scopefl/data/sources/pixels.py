"""Decoding images of any mode and depth into one array, with all their levels and opacity."""

import hashlib
import io
import os
import re
import sys
import tempfile
import warnings
import zipfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from PIL import ExifTags, Image, ImageOps

from scopefl.data.corpus import Keys, Rows
from scopefl.data.encoding import Form
from scopefl.data.limits import check_expansion, check_size
from scopefl.data.sources.download import cache_folder
from scopefl.data.sources.progress import with_progress
from scopefl.errors import InputError
from scopefl.system.messages import note

_SUFFIXES = (
    *(".avif", ".bmp", ".gif", ".jfif", ".jp2", ".jpe", ".jpeg", ".jpg", ".pbm", ".pfm"),
    *(".pgm", ".png", ".pnm", ".ppm", ".tga", ".tif", ".tiff", ".webp"),
)
# Drawings and masks shrink far more than photographs do.
_MAX_RATIO = 500
_LEVELS_PER_BYTE = 257  # 65,535 / 255
_JPEG = b"\xff\xd8\xff"
# These have 8 bits or fewer, and no opacity.
_PLAIN_MODES = ("1", "L", "RGB", "CMYK")
_DEEP_COLOUR = re.compile(r"(LA|RGB[AX]?);16([BLN])")


class Picture(NamedTuple):
    """Pixels as height x width x channels, from 0 to 255 unless the file's ``mode`` is I or F.

    The channels are grey or red, green and blue, and then opacity if some pixel lacks it.
    """

    pixels: NDArray[Any]
    mode: str
    frames: int


@dataclass(frozen=True)
class ImageFile:
    """An image that is not read yet. A message calls it ``name``, in ``folder`` if there is one."""

    name: object
    read: Callable[[], bytes]
    folder: object = None

    def __str__(self) -> str:
        return f"{self.folder}{os.sep}{self.name}" if self.folder else str(self.name)


class ImageFiles:
    """Images that are decoded only once a run needs them, and then kept in the cache folder.

    A subset gets exactly the pixels and channels that it would have if all were decoded.
    """

    def __init__(self, images: Sequence[ImageFile], size: int | None, source: object) -> None:
        self._images, self._size, self._source = images, size, source
        hashes, self._are_jpegs = [], True
        for image in with_progress(images, f"Reading {len(images):,} images"):
            content = image.read()
            hashes.append(hashlib.sha256(content).digest()[:8])
            self._are_jpegs &= content.startswith(_JPEG)
        self._keys: Keys = np.frombuffer(b"".join(hashes), "<u8") + np.uint64(size or 0)
        # By content, since an edit can leave a file's size and time as they were.
        name = hashlib.sha256(self._keys.data).hexdigest()[:32]
        self._entry = cache_folder() / "images" / f"{name}.npz"
        self._rows: Rows = np.zeros(0, np.int64)
        self._pixels: NDArray[Any] | None = None

    def keys(self) -> Keys:
        """Return a hash of each file's bytes."""
        return self._keys

    def columns(self) -> Iterator[NDArray[Any]]:
        """Yield nothing, as images are no table."""
        yield from ()

    def encode(self, rows: Rows, fit_rows: Rows, form: Form) -> tuple[NDArray[Any], Form]:
        """Return the pixels of these images. Nothing is fitted."""
        pixels = self.pixels(rows)
        note_opacity(pixels)
        return pixels, form

    def pixels(self, rows: Rows) -> NDArray[Any]:
        """Return these images as count x channels x height x width."""
        if self._pixels is None:
            self._load_cached()
        missing = np.setdiff1d(rows, self._rows)
        if missing.size:
            self._decode(missing)
        assert self._pixels is not None
        return self._pixels[pd.Index(self._rows).get_indexer(pd.Index(rows))]

    def _decode(self, rows: Rows) -> None:
        """Decode and keep these images, or all of them if only that tells their common channels."""
        everyone = np.arange(len(self._images))
        colours = None
        if self._pixels is not None:
            colours = self._pixels.shape[1]
        elif 2 * len(rows) < len(everyone):
            colours = self._colours_by_headers()
        if colours is None:
            rows = everyone
        images = [self._images[row] for row in rows]
        pictures = _decode_all(images, self._size, self._source)
        pixels = stack(pictures, images, colours or 1)
        if self._pixels is not None:
            if pixels.shape[2:] != self._pixels.shape[2:]:
                raise InputError(
                    f"{images[0]} differs in size from other images; set dataset.image_size to "
                    "scale them all"
                )
            rows, pixels = np.append(self._rows, rows), np.concatenate([self._pixels, pixels])
        self._rows, self._pixels = rows, pixels
        # Frames that were left out and depths that were changed must be noted in every run.
        is_changed = any(factor != 1 for factor in _depth_factors(pictures).values())
        if not is_changed and all(picture.frames == 1 for picture in pictures):
            self._store()

    def _colours_by_headers(self) -> int | None:
        """Return how many channels the images have together, or None if only their pixels tell."""
        modes, shapes = set(), set()
        for image in with_progress(self._images, f"Checking {len(self._images):,} images"):
            with _decoding(image):
                opened = Image.open(io.BytesIO(image.read()))
                if opened.mode not in _PLAIN_MODES or _frames(opened) > 1 or _deep_colour(opened):
                    return None
                # No other JPEG can add a channel or a depth to one in colour.
                if self._are_jpegs and opened.mode != "L":
                    return 3
                modes.add(opened.mode)
                if not self._size:
                    is_oblong = opened.width != opened.height
                    turn = opened.getexif().get(ExifTags.Base.Orientation) if is_oblong else None
                    shapes.add((opened.size, turn))
        if len(shapes) > 1:
            return None
        return 1 if modes <= {"1", "L"} else 3

    def _load_cached(self) -> None:
        with (
            suppress(OSError, EOFError, KeyError, ValueError, zipfile.BadZipFile),
            self._entry.open("rb") as file,
            np.load(file, allow_pickle=False) as arrays,
        ):
            self._rows, self._pixels = arrays["rows"], arrays["pixels"]

    def _store(self) -> None:
        assert self._pixels is not None
        with suppress(OSError):  # Without a cache the next run is slower, and no less right.
            self._entry.parent.mkdir(parents=True, exist_ok=True)
            with tempfile.TemporaryDirectory(dir=self._entry.parent) as scratch:
                draft = Path(scratch, self._entry.name)
                np.savez(draft, rows=self._rows, pixels=self._pixels)
                draft.replace(self._entry)


def is_image(name: str) -> bool:
    """Return whether a file's name is that of an image."""
    return name.lower().endswith(_SUFFIXES)


def note_opacity(pixels: NDArray[Any]) -> None:
    """Tell the user if stacked images have a channel for their opacity."""
    if pixels.shape[1] % 2 == 0:
        note("Some pixels are transparent, so opacity is a channel of its own")


def _decode_all(images: Sequence[ImageFile], size: int | None, source: object) -> list[Picture]:
    """Decode the images, and stop as soon as they show that they will not fit into memory."""
    pictures: list[Picture] = []
    decoded = packed = 0
    fix = "set a smaller dataset.image_size"
    for image in with_progress(images, f"Decoding {len(images):,} images"):
        content = image.read()
        pictures.append(decode(content, size, image))
        decoded, packed = decoded + pictures[-1].pixels.nbytes, packed + len(content)
        check_size(decoded // len(pictures) * len(images), source, fix)
        if not size:
            check_expansion(decoded, packed, source, fix, _MAX_RATIO)
    return pictures


def decode(content: bytes, size: int | None, where: object) -> Picture:
    """Decode a file, scaled and cropped to ``size`` pixels square if that is given."""
    with _decoding(where):
        image = Image.open(io.BytesIO(content))
        frames, low = _frames(image), _low_bytes(content, image)
        ImageOps.exif_transpose(image, in_place=True)
        if low is None:
            return from_image(image, size)._replace(frames=frames)
        levels = np.asarray(image, np.float32) * 256 + low
        return Picture(_trim_and_scale(levels / _LEVELS_PER_BYTE, size), image.mode, frames)


@contextmanager
def _decoding(where: object) -> Iterator[None]:
    """Turn a failure of Pillow into an error that names the image."""
    try:
        with warnings.catch_warnings(action="ignore"):
            warnings.simplefilter("error", Image.DecompressionBombWarning)
            yield
    except (Image.DecompressionBombError, Image.DecompressionBombWarning) as error:
        raise InputError(
            f"{where} has more than the limit of {Image.MAX_IMAGE_PIXELS:,} pixels; scale it down"
        ) from error
    except MemoryError:
        raise
    except Exception as error:  # Each of Pillow's decoders fails in ways of its own.
        raise InputError(
            f"{where} is not a whole image, or of a kind that Pillow cannot read; replace or "
            "remove it, or save the pixels as .npz"
        ) from error


def _frames(image: Image.Image) -> int:
    # A camera's JPEG with a preview inside opens as MPO.
    return 1 if image.format == "MPO" else getattr(image, "n_frames", 1)


def from_image(image: Image.Image, size: int | None) -> Picture:
    """Return a Pillow image's pixels, scaled and cropped to ``size`` if that is given."""
    mode = image.mode
    if mode.startswith("I;16"):
        pixels = np.asarray(image).astype(np.float32) / _LEVELS_PER_BYTE
    elif mode in ("I", "F"):
        pixels = np.asarray(image, np.float32)
    else:
        # In other modes one colour stands for "transparent", and that colour tells as much.
        clear = mode.endswith(("A", "a")) or mode == "P"
        colours = "L" if mode in ("1", "L", "LA", "La") else "RGB"
        pixels = np.asarray(image.convert(f"{colours}A" if clear else colours))
    return Picture(_trim_and_scale(np.atleast_3d(pixels), size), mode, 1)


def stack(pictures: Sequence[Picture], names: Sequence[object], colours: int = 1) -> NDArray[Any]:
    """Return the pictures as count x channels x height x width, with at least ``colours``."""
    height, width, _ = pictures[0].pixels.shape
    for name, (pixels, _, _) in zip(names, pictures, strict=True):
        if pixels.shape[:2] != (height, width):
            raise InputError(
                f"{name} is {pixels.shape[1]}x{pixels.shape[0]} pixels, but {names[0]} is "
                f"{width}x{height}; set dataset.image_size to scale them all"
            )
        if pixels.dtype != np.uint8 and not np.isfinite(pixels).all():
            raise InputError(f"{name} has pixels that are NaN or infinite; give them a value")
    animated = sum(picture.frames > 1 for picture in pictures)
    if animated:
        note(f"Left out all but the first frame of {animated:,} of the images")
    factors = _depth_factors(pictures)
    if any(factor != 1 for factor in factors.values()):
        note("The images differ in depth, and are brought to one range")
    arrays = [p.pixels * factors[p.mode] if p.mode in factors else p.pixels for p in pictures]
    in_bytes = all(map(_fits_bytes, arrays))
    counts = {pixels.shape[2] for pixels in arrays}
    # Grey images among colour ones are repeated over three channels. So are bytes in mode I or F,
    # as Pillow converts them.
    if max(counts) > 2 or (factors and in_bytes):
        colours = 3
    clear = bool(counts & {2, 4})
    shape = (len(arrays), colours + clear, height, width)
    stacked = np.full(shape, 255, np.uint8 if in_bytes else np.float32)
    for row, pixels in zip(stacked, arrays, strict=True):
        planes = pixels.transpose(2, 0, 1)
        if len(planes) % 2 == 0:
            row[-1], planes = planes[-1], planes[:-1]
        row[:colours] = planes
    return stacked


def _fits_bytes(pixels: NDArray[Any]) -> bool:
    return pixels.dtype == np.uint8 or bool((pixels == pixels.round().clip(0, 255)).all())


def _depth_factors(pictures: Sequence[Picture]) -> dict[str, float]:
    """Return what brings modes I and F, which have no fixed range, to that of the others."""
    modes = {picture.mode for picture in pictures}
    factors = dict.fromkeys(modes & {"I", "F"}, 1.0)
    if len(modes) == 1:
        return factors
    for mode in factors:
        top = max(picture.pixels.max() for picture in pictures if picture.mode == mode)
        # Scaling an image overshoots its range a little.
        if mode == "F" and top < 2:
            factors[mode] = 255
        elif top > 511:
            factors[mode] = 1 / _LEVELS_PER_BYTE
    return factors


def _trim_and_scale(pixels: NDArray[Any], size: int | None) -> NDArray[Any]:
    """Drop an opacity that is full everywhere, and scale the pixels to ``size``."""
    if pixels.shape[2] % 2 == 0 and (pixels[..., -1] == 255).all():
        pixels = pixels[..., :-1]
    if not size:
        return pixels
    # Pillow scales floats only one channel at a time, and would blacken what is transparent.
    at_once = pixels.dtype == np.uint8 and pixels.shape[2] == 3
    planes = [pixels] if at_once else list(pixels.transpose(2, 0, 1))
    fitted = (ImageOps.fit(Image.fromarray(plane), (size, size)) for plane in planes)
    return np.dstack([np.asarray(plane) for plane in fitted])


def _deep_colour(image: Any) -> re.Match[str] | None:
    """Return the channels and the byte order of an image with 16-bit colour."""
    arguments = image.tile[0][3] if image.tile else None
    layout = arguments[0] if isinstance(arguments, tuple) and arguments else arguments
    return _DEEP_COLOUR.fullmatch(layout) if isinstance(layout, str) else None


def _low_bytes(content: bytes, image: Any) -> NDArray[np.uint8] | None:
    """Return the low bytes of 16-bit colour, which Pillow drops, or None for other images."""
    deep = _deep_colour(image)
    if deep is None:
        return None
    # Told the other byte order, Pillow keeps the low byte.
    big = deep[2] == "B" or (deep[2] == "N" and sys.byteorder == "big")
    # Grey with opacity has no other order, but its four bytes can be taken as they are.
    other = "RGBA" if deep[1] == "LA" else f"{deep[1]};16{'L' if big else 'B'}"
    again: Any = Image.open(io.BytesIO(content))
    for number, tile in enumerate(again.tile):
        fields = (*tile[:3], other if isinstance(tile[3], str) else (other, *tile[3][1:]))
        again.tile[number] = tile._make(fields) if hasattr(tile, "_make") else fields
    ImageOps.exif_transpose(again, in_place=True)
    low: NDArray[np.uint8] = np.asarray(again)
    return low[..., [1, 1, 1, 3]] if deep[1] == "LA" else low
