"""Where each frame of a movie is, so that frames are counted and found exactly."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import dropwhile
from pathlib import Path
from typing import TYPE_CHECKING

import av
import numpy as np

from napari_mfaiuq.core.arrays import Floats, Ints
from napari_mfaiuq.video.formats.faults import damaged

if TYPE_CHECKING:
    from av.container import InputContainer

_A_PACKET_A_FRAME = ("avi", "mov", "matroska")
"""Other containers may begin in the middle of a group, split a frame, or seek only roughly."""


@dataclass(frozen=True)
class Index:
    """Packets are numbered in the order stored, and frames in the order shown."""

    count: int
    times: Floats | None
    entries: Ints = field(default_factory=lambda: np.zeros(0, int))
    """The frames, after the first, at which the file says that decoding can begin."""
    packet_at: dict[int, int] = field(default_factory=dict)
    """By position in the file."""
    packet_of: Ints | None = None
    """By frame, if it is known."""
    stamps: tuple[int, ...] = ()
    """By packet, what to seek to."""
    strict: bool = False
    """Whether every complaint of the decoder means damage."""


def listed(container: "InputContainer", path: Path) -> Index | None:
    """From the packets alone, if they tell."""
    kind = container.format.name.partition(",")[0]
    if kind not in _A_PACKET_A_FRAME:
        return None
    stream = container.streams.video[0]
    rows: list[tuple[int | None, int | None, int | None, bool, bool]] = []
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
    stamps = stored if kind == "avi" or None in shown else shown
    if None in stamps or len(set(positions)) < len(rows) or not is_key[0]:
        return None
    labelled = stamps is shown or not stream.codec_context.has_b_frames
    order = np.argsort(stamps, kind="stable")
    order = order[~np.array(hidden)[order]]
    # A seek would miss a change of palette.
    entries = np.flatnonzero(np.array(is_key)[order] & (labelled and palettes < 2))
    entries = entries[entries > 0]
    # After a seek into an open group H.264 misses frames that it has no need of.
    open_groups = (np.maximum.accumulate(order)[entries - 1] > order[entries]).any()
    return Index(
        len(order),
        np.array(stamps)[order] * float(stream.time_base or np.nan),
        entries,
        {position: number for number, position in enumerate(positions)},
        order if labelled else None,
        stamps,
        not (open_groups and stream.codec_context.name == "h264"),
    )


def counted(container: "InputContainer", path: Path) -> Index:
    """By decoding it all. Such a movie can be entered only at its start."""
    stamps = []
    with suppress(av.InvalidDataError):
        for frame in container.decode(video=0):
            stamps.append(frame.time)
        if stamps:
            return Index(len(stamps), np.array(stamps, float))
    raise damaged(path, f"frame {len(stamps)} cannot be decoded")


def frames_from(container: "InputContainer", index: Index, entry: int) -> Iterator[av.VideoFrame]:
    """The frames from `entry` on, up to the first that is not the one expected."""
    first = int(index.packet_of[entry]) if entry and index.packet_of is not None else 0
    # Frames stored after a key frame may be shown before it.
    frames = dropwhile(lambda f: entry and f.pts != first, _decoded(container, index, first))
    with suppress(av.FFmpegError):
        for number, frame in zip(range(entry, index.count), frames, strict=False):
            misplaced = index.packet_of is not None and frame.pts != index.packet_of[number]
            # Intra refresh marks frames as key that still depend on earlier ones.
            dependent = 0 < entry == number and frame.pict_type != av.video.frame.PictureType.I
            if frame.is_corrupt or misplaced or dependent:
                return
            yield frame


def _decoded(container: "InputContainer", index: Index, first: int) -> Iterator[av.VideoFrame]:
    """Frames from packet `first` on, with the number of their packet as `pts` if it is listed."""
    stream = container.streams.video[0]
    if first:
        container.seek(index.stamps[first], stream=stream)
    for packet in container.demux(stream):
        if packet.size and index.packet_at and packet.pos is not None:
            if (number := index.packet_at[packet.pos]) < first:
                continue
            packet.pts = number
        yield from stream.decode(packet)
