"""Every parser of ours gives a value or an InputError, whatever is done to a good file.

For a longer run, set MFAIUQ_FUZZ_ROUNDS, and MFAIUQ_FUZZ_SEED for other inputs.
"""

import io
import os
import random
import re
import zipfile
from contextlib import suppress
from pathlib import Path

import openpyxl
import pytest

from napari_mfaiuq import InputError, load, read_tracks
from napari_mfaiuq.files.report import python_code
from napari_mfaiuq.files.settings_file import read_settings
from napari_mfaiuq.files.tables.msd_table import read_msd
from napari_mfaiuq.files.tables.rheometer import read_rheometer
from napari_mfaiuq.studies.curves import as_curve
from napari_mfaiuq.tracks.files import looks_like_tracks, read_points, track_headings

ROUNDS = int(os.environ.get("MFAIUQ_FUZZ_ROUNDS", 80))
SEED = int(os.environ.get("MFAIUQ_FUZZ_SEED", 0))
DATA = Path(__file__).parents[1] / "data"
NUMBERS = [b"0", b"-1", b"1e308", b"-1e308", b"1e-320", b"1e999", b"nan", b"inf", b"9" * 30]
NUMBERS += [b"9" * 400, b"9" * 5000, b"0.5", b"1,5", b"1e15", b"", b"[]", b"{}", b"null", b'"1"']
PIECES = [*(bytes([byte]) for byte in b",;\t \n\r\"'#:.-e()[]{}<>&/\\\0\xb5\xff"), *NUMBERS]
PIECES += [text.encode() for text in ("ø", "²", "٣", "(cm)", " ms", "unit", r"\ud800", "[" * 3000)]

SPOTS = "".join(
    f'<Spot ID="{n}" FRAME="{n}" POSITION_X="{n}" POSITION_Y="1" POSITION_Z="0" POSITION_T="{n}"/>'
    for n in range(3)
)
SESSION = f"""<TrackMate><Model spatialunits="cm" timeunits="ms">{SPOTS}<Track TRACK_ID="0">
<Edge SPOT_SOURCE_ID="0" SPOT_TARGET_ID="1"/><Edge SPOT_SOURCE_ID="1" SPOT_TARGET_ID="2"/></Track>
<FilteredTracks><TrackID TRACK_ID="0"/></FilteredTracks></Model>
<ImageData timeinterval="2" pixelwidth="0.03"/></TrackMate>"""
EXPORT = """<Tracks nTracks="1" spaceUnits="nm" frameInterval="60" timeUnits="ms"><particle>
<detection t="1" x="1" y="2" z="0"/><detection t="2" x="3" y="4" z="0"/></particle></Tracks>"""
SETTINGS = """{"kind": "napari-mfaiuq settings", "format": 1, "pixel_size": "0.29", "settings":
{"n_rings": 30.0, "roi": [0, 0, 64, 80], "drift": "off", "plane": 1, "q_max": 2.5, "stop": 9}}"""
TIMED = "# units: um\nid,t (s),x,y\n" + "".join(f"0,{n / 60:.2f},{n},1\n" for n in range(14))
LAGS = "d_input;msd (nm^2);lower;upper\n" + "".join(f"{n / 30:.2f};{n};0;99\n" for n in range(9))


def heads(*names):
    return [(DATA / "inputs" / name).read_bytes()[:600].rpartition(b"\n")[0] for name in names]


def workbook():
    book = openpyxl.Workbook()
    for row in ["track", "frame", "x", "y"], [1, 0, 1.5, 2], [1, 1, 2.5, 3]:
        book.active.append(row)
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


def mutated(data, rng):
    for _ in range(rng.choice([1, 1, 2, 5])):
        start = rng.randrange(len(data) + 1)
        stop = start + rng.choice([0, 0, 1, 4, 30])
        numbers = list(re.finditer(rb"\d[\d.]*", data[:4000]))
        match rng.randrange(5):
            case 0 | 1 if numbers:
                (start, stop), piece = rng.choice(numbers).span(), rng.choice(NUMBERS)
            case 2:
                piece = data[rng.randrange(len(data) + 1) :][: rng.choice([3, 20, 200])]
            case 3:
                piece = rng.randbytes(stop - start)
            case _:
                piece = rng.choice(PIECES)
        data = data[:start] + piece + data[stop:]
    return data


def mutated_archive(data, rng):
    """Mostly with a right checksum, or nothing behind it would be tried."""
    if rng.random() < 0.15:
        return mutated(data, rng)
    with (
        zipfile.ZipFile(io.BytesIO(data)) as old,
        zipfile.ZipFile(buffer := io.BytesIO(), "w") as new,
    ):
        names = old.namelist()
        chosen = rng.choice(names + [name for name in names if re.search("json|sheet1", name)] * 12)
        for name in names:
            new.writestr(name, mutated(old.read(name), rng) if name == chosen else old.read(name))
    return buffer.getvalue()


def tracks(path):
    looks_like_tracks(path)
    with suppress(InputError):
        track_headings(path)
    with suppress(InputError):
        read_tracks(path, columns={"track_id": 0, "time": 1, "x": 2, "y": 3})
    assert read_points(path)[["frame", "y", "x"]].abs().max(axis=None) < float("inf")


PARSERS = {
    "tracks": (tracks, lambda: [TIMED, *heads("untracked-spots.csv", "unit-column.csv")]),
    "workbook": (read_points, lambda: [workbook()]),
    "TrackMate": (read_points, lambda: [SESSION, EXPORT]),
    "MSD": (lambda path: as_curve(read_msd(path)), lambda: [LAGS, *heads("typed-headings.csv")]),
    "sweep": (
        read_rheometer,
        lambda: ["w,G',f (Hz),G''\n1,2,3,4\n5,6,7,8", *heads("two-sweeps.txt", "short-rows.csv")],
    ),
    "settings": (read_settings, lambda: [SETTINGS]),
    "result": (
        lambda path: compile(python_code(load(path)), "script", "exec"),
        lambda: [(DATA / "format-1.mfaiuq").read_bytes()],
    ),
}


@pytest.mark.parametrize("kind", PARSERS)
def test_a_value_or_an_input_error(kind, tmp_path):
    parse, samples = PARSERS[kind]
    samples = [each.encode() if isinstance(each, str) else each for each in samples()]
    rng, path, values = random.Random(SEED), tmp_path / "input.csv", 0
    for _ in range(ROUNDS):
        data = rng.choice(samples)
        path.write_bytes((mutated_archive if data.startswith(b"PK") else mutated)(data, rng))
        with suppress(InputError):
            parse(path)
            values += 1
    assert 0 < values < ROUNDS
