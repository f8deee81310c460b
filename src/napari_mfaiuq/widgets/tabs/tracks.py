"""Tracks from a layer, from linking its points, or from tracking the video, and their MSD."""

from collections.abc import Callable, Hashable
from dataclasses import asdict, fields
from functools import partial
from typing import Any

import pandas as pd

from napari_mfaiuq import plots
from napari_mfaiuq.baselines.linking import in_whole_video, link, locate_and_link
from napari_mfaiuq.baselines.tracking import Tracking
from napari_mfaiuq.baselines.tracks import tracks_msd
from napari_mfaiuq.calibration import Calibration
from napari_mfaiuq.comparison import MFAIUQ
from napari_mfaiuq.errors import InputError
from napari_mfaiuq.io.video import open_video
from napari_mfaiuq.widgets import track_layers, video_layers
from napari_mfaiuq.widgets.display import View
from napari_mfaiuq.widgets.forms import Choice, Form, button, check_box, row, stack
from napari_mfaiuq.widgets.inputs import Inputs
from napari_mfaiuq.widgets.jobs import Job, Task
from napari_mfaiuq.widgets.layers import add, find, identity
from napari_mfaiuq.widgets.session import Session
from napari_mfaiuq.widgets.tables import TableLayer
from napari_mfaiuq.widgets.tabs.tab import Tab, curve_units, pending, units
from napari_mfaiuq.widgets.track_layers import Spots

NAME = "Tracks"
_NONE = "none"


class TracksTab(Tab):
    def __init__(self, inputs: Inputs, session: Session) -> None:
        super().__init__(inputs, session, TableLayer(inputs.viewer, "Track MSD", automatic=False))
        self.choice = Choice(
            "A Tracks layer, or a Points layer with a track id among its features. To open a "
            "trackpy, TrackMate, Mosaic or napari file, drop it on this panel."
        )
        self.remove_drift = check_box(
            "Remove drift", "Subtract the mean step of all tracks in each frame.", self.notify
        )
        specs = {item.name: item.metadata["spec"] for item in fields(Tracking)}
        self.form = Form(specs, asdict(Tracking()))
        self.locate_button = button(
            "Locate and link",
            "Track the particles of the video with trackpy, into a new Tracks layer.",
            partial(self._start, self._locate),
        )
        self.link_button = button(
            "Link these points",
            "Link the chosen layer's points with trackpy, into a new Tracks layer.",
            partial(self._start, self._link),
        )
        stack(
            self,
            row("Tracks", self.choice, self.remove_drift, stretch=1),
            self.form,
            row(self.locate_button, self.link_button),
        )
        self.job = Job(self)
        self.spots: Spots | None = None
        self._msd = self.derived()
        self._problem = self._failure = ""
        self._started_on: Hashable = None
        self._known: set[str] = set()
        self._video: str | None = None
        self._choices: dict[str | None, str] = {}
        self.choice.changed.connect(self._on_choice)
        self.form.changed.connect(self._on_choice)

    @property
    def table(self) -> pd.DataFrame | None:
        return self._msd.value

    @property
    def key(self) -> Hashable:
        """Changes whenever the tracks' MSD does."""
        return self._msd.key

    def _on_choice(self) -> None:
        self._failure = ""
        self.notify()

    def follow(self) -> None:
        layers = {identity(x): x for x in self.viewer.layers if track_layers.holds_points(x)}
        wanted = None
        # Tracks in pixels take the video's calibration, so each video has its own choice.
        if self.inputs.video.value != self._video:
            self._choices[self._video] = self.choice.value
            first = self._video is None
            self._video = self.inputs.video.value
            wanted = None if first else self._choices.get(self._video, _NONE)
        new = [key for key in layers if key not in self._known]
        self._known = set(layers)
        entries = [("none", _NONE), *((layer.name, key) for key, layer in layers.items())]
        self.choice.offer(entries, new[-1] if new else wanted)
        self.spots, self._problem = None, ""
        if layer := layers.get(self.choice.value):
            try:
                revision = self.inputs.revisions[identity(layer)]
                place = self.inputs.layer, self.inputs.layout
                self.spots = track_layers.read_spots(layer, revision, *place, self._scale())
            except InputError as error:
                self._problem = str(error)
        # Tracking is of the video and its frames as they were when it began.
        if self._started_on != self._input():
            self.job.cancel()
        self._msd.follow((self.spots, self.remove_drift.value))
        self.link_button.enabled = self.spots is not None

    def _input(self) -> Hashable:
        request = self.session.request
        return self._video, request and request.reading

    def _scale(self) -> Calibration:
        if request := self.session.request:
            return request.calibration
        return video_layers.calibration(*self.inputs.calibration.values(), 1.0)

    def curve(self) -> pd.DataFrame | View:
        """The tracks' MSD, or what to show until there is one."""
        spots, remove_drift = self.spots, self.remove_drift.value
        if spots is None:
            hint = "Choose a layer of tracks, drop a track file here, or press Locate and link."
            return View(self._problem or hint, is_error=bool(self._problem))
        if spots.ids is None:
            return View("These points have no track ids. Press Link these points, under Tracks.")

        def work(task: Task) -> pd.DataFrame:
            return tracks_msd(spots.table(), remove_drift=remove_drift, progress=task.progress)

        curve = self._msd.follow((spots, remove_drift), work)
        return pending(self._msd, "Computing the tracks' MSD") if curve is None else curve

    def view(self) -> View:
        if self.job.stage or self._failure:
            return View(self._failure or "Tracking…", is_error=bool(self._failure))
        if isinstance(curve := self.curve(), View):
            return curve
        run = self.session.current
        shared = run is not None and units(run.result) == curve_units(curve)
        curves: dict[str, Any] = {"result": curve, "label": NAME}
        if run and shared:
            curves = {"result": run.result, "label": MFAIUQ, "overlays": {NAME: curve}}
        trusted = curve.lag_time[curve.constrained]
        headline = f"MSD of {curve.n_tracks.max()} tracks."
        if len(trusted):
            unit = curve.attrs["time_unit"].replace("frame", "frames")
            headline += (
                f" Enough of them reach lags {trusted.min():.3g} to {trusted.max():.4g} {unit}."
            )
        return View(
            headline,
            curve.attrs["notes"],
            draw=partial(plots.draw_msd, knots=False, **curves),
            key=(NAME, self._msd.key, run),
            exports={"Track MSD": curve},
        )

    def _start(self, prepare: Callable[[Tracking], tuple[str, Callable[[Task], Any]]]) -> None:
        self._failure, self._started_on = "", self._input()
        try:
            name, work = prepare(Tracking(**self.form.values()))
            self.job.start(
                work, partial(self.add, name=f"Tracks of {name}", replace=True), self._fail
            )
        except InputError as error:
            self._failure = str(error)
        self.notify()

    def _fail(self, message: str) -> None:
        self._failure = message
        self.notify()

    def _locate(self, tracking: Tracking) -> tuple[str, Callable[[Task], Any]]:
        request = self.session.request
        if request is None or request.stack is None:
            raise InputError(self.session.error or "Choose a video to track, on the Video tab.")
        settings = request.settings

        def work(task: Task) -> pd.DataFrame:
            video = open_video(request.stack, settings=settings)
            table = locate_and_link(video, progress=task.progress, **asdict(tracking))
            table = in_whole_video(table, settings)
            notes = [note for note in table.attrs["notes"] if note not in video.notes]
            table.attrs = {"length_unit": "px", "notes": tuple(notes)}
            return table

        return self.source, work

    def _link(self, tracking: Tracking) -> tuple[str, Callable[[Task], Any]]:
        spots, pixel_size = self.spots, self._scale().pixel_size
        assert spots
        if spots.length_unit == "µm" and pixel_size is None:
            raise InputError(
                "The points are in µm and the search range is in pixels. Give the pixel size, on "
                "the Video tab."
            )
        reach = tracking.search_range * ((pixel_size or 1) if spots.length_unit == "µm" else 1)

        def work(task: Task) -> pd.DataFrame:
            options: dict[str, Any] = {"search_range": reach, "memory": tracking.memory}
            table = link(spots.table(), progress=task.progress, **options)
            if spots.scale.frame_interval_source != "tracks":
                table.attrs["frame_interval"] = None
            return table

        return find(self.viewer, spots.layer).name, work

    def add(self, table: pd.DataFrame, name: str, replace: bool = False) -> None:
        """Add a layer over the video. `replace` first removes our earlier one of that name."""
        video = self.inputs.layer if self.inputs.layout else None
        request = self.session.request
        size = request.calibration.pixel_size if request else None
        data = track_layers.layer_data(table, name, video, self.inputs.layout, size)
        layers = self.viewer.layers
        if replace and name in layers and track_layers.is_ours(layers[name]):
            layers.remove(name)
        add(self.viewer, data)
        self._on_choice()
