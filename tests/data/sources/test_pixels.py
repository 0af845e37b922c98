import io
import struct
import zlib

import numpy as np
import pytest
from PIL import Image

from scopefl import InputError
from scopefl.data.sources.pixels import decode, from_image, stack

RAMP = np.arange(16).reshape(4, 4)


def saved(image, form, **options):
    file = io.BytesIO()
    image.save(file, form, **options)
    return file.getvalue()


def stacked(*contents, size=None):
    return stack([decode(content, size, "x") for content in contents], contents)


@pytest.mark.parametrize(
    ("levels", "form"),
    [
        ((RAMP / 15).astype("f4"), "TIFF"),
        ((RAMP * 1e-6 - 3e-6).astype("f4"), "TIFF"),
        ((RAMP * 100_000 - 1000).astype("i4"), "TIFF"),
        (RAMP.astype("u2"), "PNG"),
        ((RAMP + 4000).astype(">u2"), "TIFF"),
        ((RAMP * 4000).astype("u2"), "PPM"),
    ],
)
@pytest.mark.parametrize("size", [None, 4])
def test_deep_grey_keeps_every_level(levels, form, size):
    pixels = stacked(saved(Image.fromarray(levels), form), size=size)
    assert np.corrcoef(pixels[0, 0].ravel(), RAMP.ravel())[0, 1] == pytest.approx(1)


@pytest.mark.parametrize(("colour_type", "channels"), [(2, 3), (4, 2), (6, 4)])
def test_colour_of_16_bits_keeps_its_low_byte(colour_type, channels):
    def chunk(name, content):
        return struct.pack(
            f">I{len(content) + 4}sI", len(content), name + content, zlib.crc32(name + content)
        )

    levels = np.random.default_rng(0).integers(0, 1000, (4, 4, channels)).astype(">u2")
    png = b"\x89PNG\r\n\x1a\n" + chunk(b"IHDR", struct.pack(">IIBB3x", 4, 4, 16, colour_type))
    png += chunk(b"IDAT", zlib.compress(b"".join(b"\0" + row.tobytes() for row in levels)))
    pixels = stacked(png + chunk(b"IEND", b""))
    planes = pixels[0, [0, -1]] if channels == 2 else pixels[0]
    np.testing.assert_allclose(planes * 257, levels.transpose(2, 0, 1), rtol=1e-6)


@pytest.mark.parametrize("mode", Image.MODES)
def test_every_mode_keeps_dark_apart_from_light(mode):
    image = Image.new(mode, (2, 1))
    light = {"CMYK": (0, 0, 0, 200), "LAB": (200, 128, 128)}.get(
        mode, (200,) * len(image.getbands())
    )
    if mode in ("P", "PA"):
        image.putpalette([level for level in range(256) for _ in "rgb"])
    image.putpixel((1, 0), light if len(light) > 1 else light[0])
    pixels = stack([from_image(image, None)], ["x"])
    assert pixels[0, 0, 0, 0] != pixels[0, 0, 0, 1]


def test_a_drawing_that_lies_in_its_transparency_survives():
    ink = np.zeros((4, 4, 4), "u1")
    ink[..., 3] = RAMP * 17
    palette = Image.fromarray((RAMP % 2).astype("u1")).convert("P")
    palette.putpalette([0] * 6)
    pixels = stacked(
        saved(Image.fromarray(ink), "PNG"),
        saved(Image.fromarray(ink[..., 2:]), "PNG"),
        saved(palette, "PNG", transparency=0),
        saved(Image.new("RGB", (4, 4)), "PNG"),
    )
    assert (pixels[:, 3] == [RAMP * 17, RAMP * 17, RAMP % 2 * 255, RAMP * 0 + 255]).all()
    assert stacked(saved(Image.new("RGBA", (4, 4), "red"), "PNG")).shape == (1, 3, 4, 4)


def test_one_picture_in_three_depths_reads_alike():
    depths = (RAMP * 17).astype("u1"), (RAMP * 17 * 257).astype("u2"), (RAMP / 15).astype("f4")
    pixels = stacked(*(saved(Image.fromarray(levels), "TIFF") for levels in depths))
    np.testing.assert_allclose(pixels[:, 0], [RAMP * 17] * 3, rtol=1e-6)


def test_further_frames_and_nan_are_named(caplog):
    frames = [Image.new("L", (4, 4), level) for level in (0, 9)]
    film = saved(frames[0], "TIFF", save_all=True, append_images=frames[1:])
    assert len(stacked(film)) == 1
    assert "first frame of 1" in caplog.text
    with pytest.raises(InputError, match="NaN"):
        stacked(saved(Image.new("F", (4, 4), float("nan")), "TIFF"))
