"""The Video, Subsampling, Corrections and Frames tabs, and the request that they add up to."""

from collections import Counter
from collections.abc import Hashable
from dataclasses import replace
from typing import Any

from napari.layers import Image, Shapes
from qtpy.QtCore import QObject, Signal
from qtpy.QtWidgets import QWidget

from napari_mfaiuq.calibration import Calibration
from napari_mfaiuq.errors import InputError
from napari_mfaiuq.io.axes import Layout
from napari_mfaiuq.io.settings_file import Setup
from napari_mfaiuq.io.stack import Stack
from napari_mfaiuq.report import original_values
from napari_mfaiuq.settings import Settings, specs
from napari_mfaiuq.widgets import samples, video_layers
from napari_mfaiuq.widgets.calibration import CalibrationForm
from napari_mfaiuq.widgets.forms import Choice, Form, as_text, button, caption, row, stack
from napari_mfaiuq.widgets.jobs import Job
from napari_mfaiuq.widgets.layers import find, fingerprint, identity
from napari_mfaiuq.widgets.session import Request
from napari_mfaiuq.widgets.tables import saved_result
from napari_mfaiuq.widgets.video_layers import Found, Origin

_TABS = {
    "Subsampling": ("method", "subsampling"),
    "Corrections": ("corrections",),
    "Frames": ("video", "resources"),
}
_DEFAULTS = Settings().to_dict()
_NO_VIDEO = "Open a video, drop one here, or try File ▸ Open Sample ▸ MF-AIUQ."


class Inputs(QObject):
    """Each layer keeps its own settings and calibration. A new one inherits how to fit."""

    changed = Signal()

    def __init__(self, parent: QObject, viewer: Any, open_button: QWidget) -> None:
        super().__init__(parent)
        self.viewer = viewer
        self.job = Job(self)
        self.revisions: Counter[str] = Counter()
        """How often each layer's data has been replaced."""
        self.layout: Layout | None = None
        self.video = Choice("The Image layer to analyse, or a result that was opened from a file.")
        self.calibration = CalibrationForm()
        # A layer is one series already.
        offered = {name: spec for name, spec in specs().items() if name != "series"}
        self.forms = {
            tab: Form({n: spec for n, spec in offered.items() if spec.group in groups}, _DEFAULTS)
            for tab, groups in _TABS.items()
        }
        self._time_axis = Choice(specs()["time_axis"].help.partition(",")[0] + ".")
        self._time_axis.offer([("automatic", None)])
        self.forms["Frames"].replace_control("time_axis", self._time_axis)
        self._extent = caption()
        self._uncorrected = caption(
            "The published method has no corrections. Choose the robust one under Subsampling."
        )
        self.rectangle_button = button(
            "Rectangle from Shapes",
            "Analyse only the selected rectangle of a Shapes layer, or else its last one.",
            self._take_rectangle,
        )
        self._complaint = caption()
        self.tabs = {
            "Video": stack(
                QWidget(),
                row("Layer", self.video, open_button, stretch=1),
                self.calibration,
                self._extent,
            ),
            "Subsampling": stack(QWidget(), self.forms["Subsampling"]),
            "Corrections": stack(QWidget(), self.forms["Corrections"], self._uncorrected),
            "Frames": stack(
                QWidget(),
                self.forms["Frames"],
                row(self.rectangle_button, self._complaint, stretch=1),
            ),
        }
        self._shown: str | None = None
        self._method = _DEFAULTS["method"]
        self._memory: dict[str | None, tuple[dict[str, Any], dict[str, str]]] = {}
        self._files: dict[Origin, Stack | None] = {}
        self._opening: Origin | None = None
        self.video.changed.connect(self._on_edit)
        self.calibration.changed.connect(self._on_edit)
        for form in self.forms.values():
            form.changed.connect(self._on_edit)

    def _on_edit(self) -> None:
        self._complaint.clear()
        method = self.control("method").value
        if method != self._method:
            old, new = (Settings.from_dict({"method": m}).n_lags for m in (self._method, method))
            if self.control("n_lags").value == old:
                self._set_values({"n_lags": new})
        self.changed.emit()

    def control(self, name: str) -> Any:
        """The magicgui widget of a setting."""
        return next(form.controls[name] for form in self.forms.values() if name in form.controls)

    @property
    def layer(self) -> Any:
        return find(self.viewer, self.video.value)

    def list_layers(self, choose: Any = None) -> None:
        """Offer the viewer's layers. If the choice changes, show that layer's own settings."""
        layers = [x for x in self.viewer.layers if isinstance(x, Image) or saved_result(x)]
        # Without a choice, a video comes before a still image, and the newest first.
        likeliest = max(reversed(layers), key=lambda x: x.ndim > 2, default=None)
        choose = choose or self.layer or likeliest
        self.video.offer([(x.name, identity(x)) for x in layers], choose and identity(choose))
        if self.video.value == self._shown:
            return
        raw = self._raw()
        self._memory[self._shown] = raw, self.calibration.typed
        own = {n: v for n, v in _DEFAULTS.items() if specs()[n].group == "video"}
        # What was entered before there was any video is meant for the first.
        fresh = (raw, self.calibration.typed) if self._shown is None else (own, {})
        self._shown = self.video.value
        values, typed = self._memory.get(self._shown, fresh) if self._shown else (own, {})
        if self.layer and (result := saved_result(self.layer)):
            values, typed = result.settings.to_dict(), {}
        self._set_values(values)
        self.calibration.typed = typed

    def show(self, settings: Settings, calibration: Calibration) -> None:
        """Fill in the settings, and those values of the calibration that a user gave."""
        self._set_values(settings.to_dict())
        self.calibration.type_in(calibration)
        self.changed.emit()

    def load(self, setup: Setup) -> None:
        """Fill in a settings file. A calibration that it lacks stays as it is."""
        self._set_values(setup.settings.to_dict())
        given = {name: as_text(getattr(setup, name)) for name in self.calibration.controls}
        self.calibration.typed |= {name: text for name, text in given.items() if text}
        self.changed.emit()

    def setup(self) -> Setup:
        """The settings, and those values of the calibration that a user gave."""
        given = (x.value if x.source == "user" else None for x in self.calibration.values())
        return Setup(self.settings(), *given)

    def state(self) -> Hashable:
        """Changes with `setup`, and can be had while the form holds an error."""
        return *self._raw().values(), *self.calibration.typed.values()

    def _raw(self) -> dict[str, Any]:
        return {name: x.value for form in self.forms.values() for name, x in form.controls.items()}

    def is_as_saved(self, request: Request) -> bool:
        """Whether the form still shows what made the saved result that is chosen."""
        result = saved_result(self.layer)
        assert result
        # The form leaves out what the method does not use.
        unused = {
            n: getattr(result.settings, n)
            for n, spec in specs().items()
            if spec.method not in ("", request.settings.method)
        }
        scale = request.calibration
        return (
            request.settings.method == result.settings.method
            and replace(request.settings, **unused) == result.settings
            and (scale.pixel_size, scale.frame_interval) == original_values(result.calibration)
        )

    def _set_values(self, values: dict[str, Any]) -> None:
        if (axis := values.get("time_axis")) and axis not in self._time_axis.choices:
            self._time_axis.offer([("automatic", None), (axis, axis)])
        for form in self.forms.values():
            form.set_values(values)
        self._method = self.control("method").value

    def settings(self) -> Settings:
        """The settings as the form has them."""
        self._method = method = self.control("method").value
        self._uncorrected.setVisible(method == "published")
        values: dict[str, Any] = {}
        for form in self.forms.values():
            form.show_only([n for n, spec in form.specs.items() if spec.method in ("", method)])
        for form in self.forms.values():
            values |= form.values()
        return Settings(**values)

    def request(self) -> Request | None:
        """What the form asks for, or None while the layer's file is being looked at."""
        layer, self.layout = self.layer, None
        self._extent.setText("" if layer else _NO_VIDEO)
        if layer is None:
            self.calibration.offer(Found(), Found())
            self.settings()
            return None
        if result := saved_result(layer):
            self._extent.setText(f"A saved result of {result.source or 'an array'}")
            self.calibration.offer_saved(result.calibration)
            scale = video_layers.calibration(*self._calibration(), result.calibration.aspect)
            settings = replace(self.settings(), series=result.settings.series)
            return Request(identity(layer), None, scale, settings)
        origin = video_layers.origin(layer)
        if origin and origin not in self._files:
            self.calibration.offer(Found(), Found())
            self._look_at(origin)
            return None
        return self._video_request(layer, self._files[origin] if origin else None)

    def expression(self) -> tuple[str | None, list[str]]:
        """Python for the layer's pixels and the lines that it needs, or None for its file."""
        layer, request = self.layer, self.request()
        if request is None or request.stack is None or video_layers.is_as_opened(layer):
            return None, []
        if known := samples.truth(layer):
            return f"mf.{known.call}.video", []
        origin = video_layers.origin(layer)
        file = self._files[origin] if origin else None
        if file and not self.revisions[identity(layer)] and video_layers.matches(layer, file):
            return None, []
        data = f"napari.current_viewer().layers[{layer.name!r}].data" + "[0]" * layer.multiscale
        return data, ["import napari"]

    def _video_request(self, layer: Any, file: Stack | None) -> Request:
        frames = self.forms["Frames"]
        try:
            video = video_layers.layer_stack(layer, file)
            self._offer_axes(video)
            on_screen = layer.world_to_data(self.viewer.dims.point)
            asked = frames.value("time_axis"), frames.value("plane")
            layout, time_axis, plane = video_layers.choose_plane(video, on_screen, *asked)
        except InputError:
            self.calibration.offer(Found(), Found())
            raise
        self.layout = layout
        self._extent.setText(_describe(video, layout))
        *found, aspect = video_layers.find_calibration(layer, video, layout, file)
        self.calibration.offer(*found)
        video = video_layers.calibrated(video, *self._calibration(), aspect)
        if time_axis and not asked[0] and video.axes[layout.time] != "T":
            note = f"Axis {time_axis} was taken as time. If it is not, choose another under Frames."
            video = replace(video, notes=(*video.notes, note))
        settings = replace(self.settings(), time_axis=time_axis, plane=plane, series=video.series)
        revision = self.revisions[identity(layer)], fingerprint(video.data)
        return Request(identity(layer), revision, video.calibration, settings, video)

    def _calibration(self) -> tuple[Found, Found]:
        size, interval = self.calibration.values()
        self.forms["Subsampling"].set_units("µm" if size.value else "px", "")
        return size, interval

    def _look_at(self, origin: Origin) -> None:
        def done(file: Stack | None) -> None:
            self._files[origin] = file
            self.changed.emit()

        if self._opening != origin or self.job.stage is None:
            self._opening = origin
            self.job.start(lambda _: video_layers.open_origin(origin), done, lambda _: done(None))

    def forget_files(self) -> None:
        """Let go of files whose layers are gone, so that one opened again is read again."""
        used = {video_layers.origin(layer) for layer in self.viewer.layers}
        self._files = {origin: file for origin, file in self._files.items() if origin in used}

    def _offer_axes(self, video: Stack) -> None:
        entries: list[tuple[str, Any]] = [("automatic", None)]
        entries += [
            (f"{_axis_name(video, axis)}, {size} long", str(axis))
            for axis, size in enumerate(video.shape)
            if size > 1 and video.axes[axis] != "S"
        ]
        if (chosen := self._time_axis.value) not in [value for _, value in entries]:
            entries.append((chosen, chosen))
        self._time_axis.offer(entries)
        several = len(video_layers.free_axes(video)) > 1
        hint = "the one on screen" if several else specs()["plane"].unset
        self.control("plane").native.setPlaceholderText(hint)

    def _take_rectangle(self) -> None:
        active = self.viewer.layers.selection.active
        shapes = [x for x in (*self.viewer.layers, active) if isinstance(x, Shapes)]
        try:
            if not shapes or self.layout is None:
                raise InputError("Add a Shapes layer and draw a rectangle over the video first.")
            self._set_values({"roi": video_layers.rectangle(shapes[-1], self.layer, self.layout)})
        except InputError as error:
            self._complaint.setText(str(error))
        else:
            self._on_edit()


def _axis_name(video: Stack, axis: int) -> str:
    return f"axis {axis}" + f" ({video.axes[axis]})" * (video.axes[axis] not in "QI")


def _describe(video: Stack, layout: Layout) -> str:
    count, height, width = (video.shape[i] for i in (layout.time, layout.rows, layout.columns))
    text = f"{count} frames of {height} × {width} px"
    plane = [
        f"{_axis_name(video, a)} at {i}" for a, i in layout.fixed.items() if video.shape[a] > 1
    ]
    if plane or video.axes[layout.time] not in "TQI":
        text += f". Time is {_axis_name(video, layout.time)}"
    return ", with ".join([text, " and ".join(plane)] if plane else [text])
