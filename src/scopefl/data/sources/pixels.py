"""Pictures of any mode and depth as one array, with all their levels and their transparency."""

import io
import re
import sys
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageOps

from scopefl.data.limits import check_expansion, check_size
from scopefl.errors import InputError

_ENDINGS: tuple[str, ...] = (
    ".avif",
    ".bmp",
    ".gif",
    ".jfif",
    ".jp2",
    ".jpe",
    ".jpeg",
    ".jpg",
    ".pbm",
    ".pfm",
)
_ENDINGS += (".pgm", ".png", ".pnm", ".ppm", ".tga", ".tif", ".tiff", ".webp")
# Drawings and masks shrink far more than photographs do.
_MAX_RATIO = 500
_LEVELS_PER_BYTE = 257  # 65,535 / 255
_DEEP_COLOUR = re.compile(r"(LA|RGB[AX]?);16([BLN])")


class Picture(NamedTuple):
    """Height x width x channels, from 0 to 255 unless the file's ``mode`` is I or F.

    The channels are grey or red, green and blue, and then opacity if some pixel lacks it.
    """

    pixels: NDArray[Any]
    mode: str
    frames: int


@dataclass(frozen=True)
class Encoded:
    """An image file that is not read yet. ``where`` names it in a message."""

    where: object
    read: Callable[[], bytes]


def is_picture(name: str) -> bool:
    return name.lower().endswith(_ENDINGS)


def decode_all(
    images: Sequence[Encoded], image_size: int | None, source: object
) -> tuple[NDArray[Any], list[str]]:
    """Return what ``stack`` does, or stop as soon as the images show that they will not fit."""
    pictures: list[Picture] = []
    size = packed = 0
    fix = "set a smaller dataset.image_size"
    for image in images:
        content = image.read()
        pictures.append(decode(content, image_size, image.where))
        size, packed = size + pictures[-1].pixels.nbytes, packed + len(content)
        check_size(size // len(pictures) * len(images), source, fix)
        if not image_size:
            check_expansion(size, packed, source, fix, _MAX_RATIO)
    return stack(pictures, [image.where for image in images])


def decode(content: bytes, size: int | None, where: object) -> Picture:
    """Decode a file, scaled and cropped to ``size`` pixels square if that is given."""
    try:
        with warnings.catch_warnings(action="ignore"):
            warnings.simplefilter("error", Image.DecompressionBombWarning)
            image = Image.open(io.BytesIO(content))
            frames = 1 if image.format == "MPO" else getattr(image, "n_frames", 1)
            low = _low_bytes(content, image)
            ImageOps.exif_transpose(image, in_place=True)
            if low is None:
                return from_image(image, size)._replace(frames=frames)
            levels = np.asarray(image, np.float32) * 256 + low
            return Picture(_finish(levels / _LEVELS_PER_BYTE, size), image.mode, frames)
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


def from_image(image: Image.Image, size: int | None) -> Picture:
    mode = image.mode
    if mode.startswith("I;16"):
        pixels = np.asarray(image).astype(np.float32) / _LEVELS_PER_BYTE
    elif mode in ("I", "F"):
        pixels = np.asarray(image, np.float32)
    else:
        # In other modes one colour stands for "transparent", and that colour tells as much.
        clear = mode.endswith(("A", "a")) or mode == "P"
        colours = "L" if mode in ("1", "L", "LA", "La") else "RGB"
        pixels = np.asarray(image.convert(colours + "A" * clear))
    return Picture(_finish(np.atleast_3d(pixels), size), mode, 1)


def stack(pictures: Sequence[Picture], names: Sequence[object]) -> tuple[NDArray[Any], list[str]]:
    """Return count x channels x height x width, and notes on what the user would not expect."""
    (height, width, _), notes = pictures[0].pixels.shape, []
    for name, (pixels, _, _) in zip(names, pictures, strict=True):
        if pixels.shape[:2] != (height, width):
            raise InputError(
                f"{name} is {pixels.shape[1]}x{pixels.shape[0]} pixels, but {names[0]} is "
                f"{width}x{height}; set dataset.image_size to scale them all"
            )
        if pixels.dtype != np.uint8 and not np.isfinite(pixels).all():
            raise InputError(f"{name} has pixels that are NaN or infinite; give them a value")
    if films := sum(picture.frames > 1 for picture in pictures):
        notes.append(f"Left out all but the first frame of {films:,} of the images")
    factors = _factors(pictures)
    if any(factor != 1 for factor in factors.values()):
        notes.append("The images differ in depth, and are brought to one range")
    arrays = [p.pixels * factors[p.mode] if p.mode in factors else p.pixels for p in pictures]
    in_bytes = all(map(_fits_bytes, arrays))
    counts = {pixels.shape[2] for pixels in arrays}
    # Grey images among colour ones are repeated over three channels. So are bytes in mode I or F,
    # as Pillow converts them.
    colours = 3 if max(counts) > 2 or (factors and in_bytes) else 1
    clear = bool(counts & {2, 4})
    if clear:
        notes.append("Some pixels are transparent, so opacity is a channel of its own")
    shape = (len(arrays), colours + clear, height, width)
    stacked = np.full(shape, 255, np.uint8 if in_bytes else np.float32)
    for row, pixels in zip(stacked, arrays, strict=True):
        planes = pixels.transpose(2, 0, 1)
        if len(planes) % 2 == 0:
            row[-1], planes = planes[-1], planes[:-1]
        row[:colours] = planes
    return stacked, notes


def _fits_bytes(pixels: NDArray[Any]) -> bool:
    return pixels.dtype == np.uint8 or bool((pixels == pixels.round().clip(0, 255)).all())


def _factors(pictures: Sequence[Picture]) -> dict[str, float]:
    """Modes I and F have no fixed range. Among other images, theirs is told by their values."""
    modes = {picture.mode for picture in pictures}
    factors = dict.fromkeys(modes & {"I", "F"}, 1.0)
    for mode in factors if len(modes) > 1 else ():
        top = max(picture.pixels.max() for picture in pictures if picture.mode == mode)
        # Scaling an image overshoots its range a little.
        factors[mode] = 255 if mode == "F" and top < 2 else 1 / _LEVELS_PER_BYTE if top > 511 else 1
    return factors


def _finish(pixels: NDArray[Any], size: int | None) -> NDArray[Any]:
    if pixels.shape[2] % 2 == 0 and (pixels[..., -1] == 255).all():
        pixels = pixels[..., :-1]
    if not size:
        return pixels
    # Pillow scales floats only one channel at a time, and would blacken what is transparent.
    at_once = pixels.dtype == np.uint8 and pixels.shape[2] == 3
    planes = [pixels] if at_once else list(pixels.transpose(2, 0, 1))
    fitted = (ImageOps.fit(Image.fromarray(plane), (size, size)) for plane in planes)
    return np.dstack([np.asarray(plane) for plane in fitted])


def _low_bytes(content: bytes, image: Any) -> NDArray[np.uint8] | None:
    """Pillow keeps the high byte of 16-bit colour. Told the other byte order, it keeps the low."""
    arguments = image.tile[0][3] if image.tile else None
    layout = arguments[0] if isinstance(arguments, tuple) and arguments else arguments
    if not isinstance(layout, str) or not (deep := _DEEP_COLOUR.fullmatch(layout)):
        return None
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
