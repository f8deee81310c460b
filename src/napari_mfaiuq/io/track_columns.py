"""Which column of a track table is which, in the spelling of each program."""

import re

from napari_mfaiuq.io.text import split_unit

_NAMES = {
    "track_id": "trackid particle trajectory track trackn trackno tracknumber trackindex "
    "particleid trajectoryid trajid",
    "id": "id",
    "frame": "frame frames framenumber frameno frameindex frameid slice slicen",
    "time": "t time positiont timepoint",
    **{a: f"{a} position{a} pos{a} {a}pos {a}position {a}coordinate centroid{a}" for a in "zyx"},
}
"""Without spaces and signs, best first."""
_SUFFIX = re.compile(r"(.+)[_ ](px|pixels?|[nuμm]m|microns?|m?s|sec|min)")


def heading(cell: str) -> tuple[str, str]:
    """A heading's bare name and its unit, as in "Position X (µm)" or x_um."""
    name, unit = split_unit(cell)
    if not unit and (match := _SUFFIX.fullmatch(name)):
        name, unit = match.groups()
    return re.sub(r"[^a-z0-9]", "", name), unit


def choose_columns(header: list[str]) -> dict[str, int]:
    """The position of each role, or {} unless there are x, y and a frame or a time."""
    names = [heading(cell)[0] for cell in header]
    columns = {}
    for role, spellings in _NAMES.items():
        if name := next((name for name in spellings.split() if name in names), None):
            columns[role] = names.index(name)
    axes = [names.index(f"axis{n}") for n in range(5) if f"axis{n}" in names]
    if len(axes) in (3, 4):
        # napari's coordinates are the truth: features named x or frame may be out of date.
        roles = ("frame", "y", "x") if len(axes) == 3 else ("frame", "z", "y", "x")
        columns = {role: columns[role] for role in ("track_id", "id") if role in columns}
        columns.update(zip(roles, axes, strict=True))
    if "track_id" in columns:
        columns.pop("id", None)
    complete = {"x", "y"} <= columns.keys() and columns.keys() & {"frame", "time"}
    return columns if complete else {}
