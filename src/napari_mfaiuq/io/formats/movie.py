"""Movies, through av. Packets are listed first, so that frames are counted and found exactly."""

import threading
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import dropwhile
from pathlib import Path
from typing import Any

import av
import numpy as np
from numpy.typing import NDArray

from napari_mfaiuq._arrays import Floats, Ints
from napari_mfaiuq.calibration import Calibration
from napari_mfaiuq.errors import InputError
from napari_mfaiuq.io.formats.planes import (
    FileArray,
    Planes,
    Unlocked,
    check_size,
    choose_series,
    damaged,
)
from napari_mfaiuq.io.stack import LUMA, Stack
from napari_mfaiuq.io.timing import PLAYBACK

_DEMUXERS = "avi,mov,matroska,mpegts"
"""Others, such as playlists, would follow the file's links to other files."""
_PIXELS_KEPT = 48_000_000


def read(path: Path, series: int | None) -> Stack:
    choose_series(path.name, series)
    _check_length(path)
    with _open(path) as container:
        stream = container.streams.video[0]
        calibration, index = _calibration(stream), _index(container, path)
    decoder = _Decoder(path, index)
    image = _luma(decoder.first)
    notes: tuple[str, ...] = ()
    if decoder.first.interlaced_frame:
        notes = ("The movie is interlaced: each frame mixes two moments, which distorts the MSD.",)
    data = FileArray(
        path, series, (len(index.packet_of),), image.shape, image.dtype, decoder.planes
    )
    return Stack(data, "TYX", calibration, notes, str(path), index.times)


def _calibration(stream: Any) -> Calibration:
    rate = stream.average_rate or stream.guessed_rate
    aspect = float(1 / (stream.sample_aspect_ratio or 1))
    if not rate:
        return Calibration(aspect=aspect)
    return Calibration(None, float(1 / rate), "none", PLAYBACK, aspect)


def _open(path: Path) -> Any:
    container = av.open(
        Unlocked(path),
        "r",
        container_options={"format_whitelist": _DEMUXERS},
        buffer_size=2**18,
        metadata_errors="replace",
    )
    if not container.streams.video or container.streams.video[0].codec_context is None:
        container.close()
        raise InputError(
            f"{path.name} has no video in a codec that av can decode. Export it as a TIFF stack."
        )
    return container


def _check_length(path: Path) -> None:
    """avi, mp4 and mov are chains of blocks that state their sizes. A cut file ends inside one."""
    end = 0
    with path.open("rb") as file:
        while len(head := file.read(16)) >= 8:
            if head[:4] == b"RIFF":
                size = 8 + int.from_bytes(head[4:8], "little")
            elif head[4:8] in (b"ftyp", b"moov", b"mdat", b"moof", b"free", b"wide", b"skip"):
                size = int.from_bytes(head[:4], "big")
                size = int.from_bytes(head[8:], "big") if size == 1 else size
            else:
                break
            if size < 8:
                break
            end += size
            check_size(path, end)
            file.seek(end)


@dataclass(frozen=True)
class _Index:
    """Packets are numbered in the order stored, and frames in the order shown."""

    packet_at: dict[int, int]
    """By position in the file."""
    packet_of: Ints
    """By frame. It is only approximate unless `labelled`."""
    labelled: bool
    entries: Ints
    """The frames, after the first, at which decoding can begin."""
    open_groups: bool
    """Whether some frames stored after a key frame are shown before it."""
    stamps: list[int]
    """By packet, what to seek to."""
    times: Floats | None


def _index(container: Any, path: Path) -> _Index:
    stream = container.streams.video[0]
    rows: list[tuple[Any, ...]] = []
    palettes = 0
    for packet in container.demux(stream):
        if packet.is_corrupt:
            raise damaged(path, f"frame {len(rows)} is incomplete")
        if packet.size:
            palettes += packet.has_sidedata("palette")
            rows.append((packet.pos, packet.pts, packet.dts, packet.is_keyframe, packet.is_discard))
    if not rows or all(row[-1] for row in rows):
        raise damaged(path, "it has no frames")
    positions, shown, stored, is_key, hidden = zip(*rows, strict=True)
    # avi records only the order stored, from which some codecs depart.
    is_avi = container.format.name == "avi"
    stamps = stored if is_avi or None in shown else shown
    if None in stamps:
        raise damaged(path, "its frames have no time stamps")
    labelled = stamps is shown or not stream.codec_context.has_b_frames
    order = np.argsort(stamps, kind="stable")
    order = order[~np.array(hidden)[order]]
    # A seek would miss a change of palette.
    entries = np.flatnonzero(np.array(is_key)[order] & (labelled and palettes < 2))
    entries = entries[entries > 0]
    return _Index(
        {position: number for number, position in enumerate(positions)},
        order,
        labelled,
        entries,
        bool((np.maximum.accumulate(order)[entries - 1] > order[entries]).any()),
        list(stamps),
        np.array(stamps)[order] * float(stream.time_base),
    )


class _Decoder:
    """One decoder for all threads. It keeps the frames that it passes, as others want them next."""

    def __init__(self, path: Path, index: _Index) -> None:
        self._path, self._index = path, index
        self._lock = threading.Lock()
        self._container: Any = None
        self._frames: Iterator[Any] | None = None
        self._next = 0
        self._passed: dict[int, Any] = {}
        self.first = next(self._start(0))

    def planes(self, numbers: Sequence[int]) -> Planes:
        with self._lock:
            for number in numbers:
                frame = self._passed.pop(number, None) or self._frame(number)
                if (frame.width, frame.height) != (self.first.width, self.first.height):
                    raise InputError(
                        f"Frame {number} of {self._path.name} differs in size from the first. "
                        "Stop before it with the setting stop."
                    )
                yield _luma(frame)

    def _frame(self, number: int) -> Any:
        entries = self._index.entries
        entry = int(entries[entries <= number].max(initial=0))
        frames, self._frames = self._frames, None  # It stays None if decoding fails.
        if frames is None or not entry <= self._next <= number:
            frames, self._next = self._start(entry), entry
        for skipped in range(self._next, number):
            self._passed[skipped] = passed = next(frames)
            if len(self._passed) * passed.width * passed.height > _PIXELS_KEPT:
                del self._passed[next(iter(self._passed))]
        frame = next(frames)
        self._frames, self._next = frames, number + 1
        return frame

    def _start(self, entry: int) -> Iterator[Any]:
        # Only a new container is sure to begin with the first packet. The one that has decoded it
        # serves every seek, as that packet can hold the palette or the codec's parameters.
        if not entry:
            self._container = _open(self._path)
            # After a seek into an open group H.264 misses frames that it has no need of.
            codec = self._container.streams.video[0].codec_context
            if not (self._index.open_groups and codec.name == "h264"):
                codec.options = {"err_detect": "explode"}
        return _frames(self._container, self._index, entry, self._path)


def _frames(container: Any, index: _Index, entry: int, path: Path) -> Iterator[Any]:
    """The frames from `entry` on, each checked to be the one expected."""
    number = entry
    first = int(index.packet_of[entry]) if entry else 0
    with suppress(av.FFmpegError):
        # Frames stored after a key frame may be shown before it.
        for frame in dropwhile(
            lambda f: entry and f.pts != first, _decoded(container, index, first)
        ):
            if frame.is_corrupt or (index.labelled and frame.pts != index.packet_of[number]):
                break
            yield frame
            number += 1
    raise damaged(path, f"frame {number} cannot be decoded")


def _decoded(container: Any, index: _Index, first: int) -> Iterator[Any]:
    """Frames from packet `first` on, with the number of their packet as `pts`."""
    stream = container.streams.video[0]
    if first:
        container.seek(index.stamps[first], stream=stream)
    for packet in container.demux(stream):
        if packet.size:
            if (number := index.packet_at[packet.pos]) < first:
                continue
            packet.pts = number
        yield from packet.decode()


def _luma(frame: Any) -> NDArray[Any]:
    """The stored luma, untouched, or else the luma of the colours."""
    form = frame.format
    bits = form.components[0].bits
    if form.name.startswith(("yuv", "gray", "nv")) and (
        form.is_planar or len(form.components) == 1
    ):
        order = ">" if form.is_big_endian else "<"
        dtype = np.dtype(order + ("u1" if bits <= 8 else "u2" if bits <= 16 else "f4"))
        plane = frame.planes[0]
        if plane.line_size > 0:
            rows = np.frombuffer(plane, dtype, frame.height * plane.line_size // dtype.itemsize)
            return rows.reshape(frame.height, -1)[:, : frame.width]
        return frame.to_ndarray(format="gray" if bits <= 8 else "gray16le")
    colours = frame.to_ndarray(format="rgb24" if bits <= 8 else "rgb48le")
    return colours.astype(np.float32) @ np.array(LUMA, np.float32)
