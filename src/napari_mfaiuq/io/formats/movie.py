"""Movies, through av. Packets are listed first, so that frames are counted and found exactly."""

import io
import threading
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import av
import numpy as np
from numpy.typing import NDArray

from napari_mfaiuq._arrays import Floats, Ints
from napari_mfaiuq.calibration import Calibration
from napari_mfaiuq.errors import InputError
from napari_mfaiuq.io.formats.planes import FileArray, Planes, check_size, choose_series, damaged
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
    first = decoder.frame(0)
    image = _luma(first)
    notes: tuple[str, ...] = ()
    if first.interlaced_frame:
        notes = ("The movie is interlaced: each frame mixes two moments, which distorts the MSD.",)
    data = FileArray(
        path, series, (len(index.packet_of),), image.shape, image.dtype, decoder.planes
    )
    return Stack(data, "TYX", calibration, notes, str(path), index.times)


def header_calibration(path: Path) -> Calibration:
    with _open(path) as container:
        return _calibration(container.streams.video[0])


def _calibration(stream: Any) -> Calibration:
    rate = stream.average_rate or stream.guessed_rate
    aspect = float(1 / (stream.sample_aspect_ratio or 1))
    if not rate:
        return Calibration(aspect=aspect)
    return Calibration(None, float(1 / rate), "none", PLAYBACK, aspect)


class _Unlocked(io.RawIOBase):
    """A file that is open only during a read, so that a waiting decoder does not lock it."""

    def __init__(self, path: Path) -> None:
        self._path, self._size, self._position = path, path.stat().st_size, 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self._size)[whence]
        return self._position

    def read(self, size: int = -1) -> bytes:
        with self._path.open("rb", buffering=0) as file:
            file.seek(self._position)
            data = file.read(size)
        self._position += len(data)
        return data


def _open(path: Path) -> Any:
    container = av.open(
        _Unlocked(path),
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
    stamps: list[int]
    """By packet, what to seek to."""
    times: Floats | None


def _index(container: Any, path: Path) -> _Index:
    stream = container.streams.video[0]
    rows = []
    for packet in container.demux(stream):
        if packet.is_corrupt:
            raise damaged(path, f"frame {len(rows)} is incomplete")
        if packet.size:
            rows.append((packet.pos, packet.pts, packet.dts, packet.is_keyframe, packet.is_discard))
    if not rows or all(row[-1] for row in rows):
        raise damaged(path, "it has no frames")
    positions, shown, stored, is_key, hidden = zip(*rows, strict=True)
    # avi records only the order stored, from which some codecs depart.
    is_avi = container.format.name == "avi"
    stamps = stored if is_avi or None in shown else shown
    if None in stamps:
        raise damaged(path, "its frames have no time stamps")
    if is_avi and stamps[-1] - stamps[0] + 1 < stream.frames - 1 and len(set(np.diff(stamps))) == 1:
        promised = stream.frames // int(stamps[1] - stamps[0])
        if len(rows) < promised:
            raise damaged(path, f"it holds {len(rows)} of the {promised} frames that it announces")
    labelled = stamps is shown or not stream.codec_context.has_b_frames
    order = np.argsort(stamps, kind="stable")
    order = order[~np.array(hidden)[order]]
    entries = np.flatnonzero(np.array(is_key)[order] & labelled)
    return _Index(
        {position: number for number, position in enumerate(positions)},
        order,
        labelled,
        entries[entries > 0],
        list(stamps),
        np.array(stamps)[order] * float(stream.time_base),
    )


class _Decoder:
    """One decoder for all threads. It keeps the frames that it passes, as others want them next."""

    def __init__(self, path: Path, index: _Index) -> None:
        self._path, self._index = path, index
        self._lock = threading.Lock()
        self._frames: Iterator[Any] | None = None
        self._next = 0
        self._passed: dict[int, Any] = {}

    def planes(self, numbers: Sequence[int]) -> Planes:
        for number in numbers:
            yield _luma(self.frame(number))

    def frame(self, number: int) -> Any:
        with self._lock:
            if number in self._passed:
                return self._passed.pop(number)
            entries = self._index.entries
            entry = int(entries[entries <= number].max(initial=0))
            frames, self._frames = self._frames, None  # It stays None if decoding fails.
            if frames is None or not entry <= self._next <= number:
                frames, self._next = _decode(self._path, self._index, entry), entry
            while self._next < number:
                self._passed[self._next] = passed = next(frames)
                self._next += 1
                if len(self._passed) * passed.width * passed.height > _PIXELS_KEPT:
                    del self._passed[next(iter(self._passed))]
            frame = next(frames)
            self._frames, self._next = frames, number + 1
            return frame


def _decode(path: Path, index: _Index, entry: int) -> Iterator[Any]:
    """The frames from `entry` on, each checked to be the one expected."""
    number, begun = entry, not entry
    with _open(path) as container:
        stream = container.streams.video[0]
        codec, size = stream.codec_context, None
        codec.options = {"err_detect": "crccheck+explode"}
        first = int(index.packet_of[entry]) if entry else 0
        try:
            for frame in _decoded(container, index, first):
                # Frames stored after a key frame may be shown before it.
                begun = begun or frame.pts == first
                if not begun:
                    continue
                if frame.is_corrupt or (index.labelled and frame.pts != index.packet_of[number]):
                    break
                size = size or (frame.width, frame.height)
                if size != (frame.width, frame.height):
                    raise InputError(f"The frames of {path.name} change size at {number}. Cut it.")
                yield frame
                number += 1
        except av.FFmpegError:
            pass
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
