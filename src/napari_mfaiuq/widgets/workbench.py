"""The dock widget. Whatever changes, `refresh` derives all that is shown from the state anew."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

from napari.layers import Image
from qtpy.QtCore import QEvent, QSize
from qtpy.QtWidgets import QMenu, QProgressBar, QSizePolicy, QTabWidget, QWidget

from napari_mfaiuq.errors import InputError
from napari_mfaiuq.widgets import tables
from napari_mfaiuq.widgets.display import Display, View
from napari_mfaiuq.widgets.files import Dialogs, Opened, read_files
from napari_mfaiuq.widgets.forms import button, menu_button, row, stack
from napari_mfaiuq.widgets.inputs import Inputs
from napari_mfaiuq.widgets.jobs import Derived, Job, explain, single_shot
from napari_mfaiuq.widgets.layers import add, identity
from napari_mfaiuq.widgets.outputs import Outputs
from napari_mfaiuq.widgets.session import Run, Session, warm_up
from napari_mfaiuq.widgets.tabs import probe
from napari_mfaiuq.widgets.tabs.compare import CompareTab
from napari_mfaiuq.widgets.tabs.moduli import ModuliTab
from napari_mfaiuq.widgets.tabs.runs import RunsTab
from napari_mfaiuq.widgets.tabs.series import SeriesTab
from napari_mfaiuq.widgets.tabs.tab import Tab
from napari_mfaiuq.widgets.tabs.tracks import TracksTab
from napari_mfaiuq.widgets.video_layers import open_layers
from napari_mfaiuq.widgets.watcher import Watcher


class Workbench(QWidget):
    """Mean squared displacement, its comparison with other methods, and moduli."""

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__()
        self.viewer = napari_viewer
        self._dialogs = Dialogs(self)
        self._refresh_timer = single_shot(self, 0, self.refresh)
        # Adding a layer is slow enough to deserve a turn of the event loop to itself.
        self._tables_timer = single_shot(self, 40, self._follow_tables)
        self._opening = Job(self)
        self._active: str | None = None
        self._closed = False
        self.inputs = Inputs(self, self.viewer, self._open_button())
        self.session = Session(self)
        self.display = Display(self.viewer)
        self.outputs = Outputs(self.inputs, self.session, self.display, self._dialogs)
        self._make_tabs()
        self._lay_out()
        self._watcher = Watcher(self.viewer, self.inputs.revisions, self._refresh_timer.start)
        self._jobs = self.findChildren(Job)
        for job in self._jobs:
            job.changed.connect(self._show_progress)
        for source in self.session, *self._result_tabs:
            source.changed.connect(self._refresh_timer.start)
        self.inputs.changed.connect(self._on_edit)
        self.inputs.video.changed.connect(self._select_video)
        self.pages.currentChanged.connect(self._on_edit)
        for plot in self.display.plot, self.display.aside:
            plot.mpl_connect("draw_event", self._put_off_tables)
        self.destroyed.connect(partial(_let_go, self._watcher, self._jobs))
        self.setAcceptDrops(True)
        self.refresh()
        warm_up()

    def _open_button(self) -> QWidget:
        menu = QMenu(self)
        for text, ask in (
            ("Files…", self._dialogs.files),
            ("Folder of frames…", self._dialogs.folder),
        ):
            menu.addAction(text).triggered.connect(lambda *_, ask=ask: ask("Open", self.open))
        return menu_button(
            "Open",
            "Open a video with its calibration, without loading it into memory. Also opens "
            "results, tracks, settings and rheometer files. Dropping them here does the same.",
            menu,
        )

    def _make_tabs(self) -> None:
        ask = self._dialogs.files
        self.runs = RunsTab(self.inputs, self.session)
        self.tracks = TracksTab(self.inputs, self.session)
        self.compare = CompareTab(self.runs, self.tracks)
        self.moduli = ModuliTab(
            self.tracks, lambda: ask("A rheometer's file", partial(self.open, kind="sweep"))
        )
        self.series = SeriesTab(self.inputs, self.session, lambda: ask("Videos", self.series.start))
        probe.share(self.compare.form, self.moduli.form)
        self._result_tabs = self.runs, self.tracks, self.compare, self.moduli, self.series
        names = "Runs", "Tracks", "Compare", "Moduli", "Series"
        self._pages = self.inputs.tabs | dict(zip(names, self._result_tabs, strict=True))
        self.pages = QTabWidget()
        self.pages.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Maximum)
        self.pages.setStyleSheet("QTabBar::tab { padding: 3px 4px; }")
        for name, page in self._pages.items():
            self.pages.addTab(page, name)

    def _lay_out(self) -> None:
        self.run_button = button(
            "Run",
            "Read the video and fit its MSD. After that, a change refits by itself.",
            self.run,
        )
        self.run_button.native.setStyleSheet(
            "font-weight: bold; padding-left: 24px; padding-right: 24px"
        )
        self.cancel_button = button("Cancel", "Stop all the work that is under way.", self.cancel)
        self.progress = QProgressBar()
        policy = self.progress.sizePolicy()
        policy.setRetainSizeWhenHidden(True)
        self.progress.setSizePolicy(policy)
        self._run_row = row(self.run_button, self.cancel_button, self.progress, stretch=2)
        self.result_row = row(
            self.runs.plot_choice,
            self.display.zoom_box,
            self.display.reset_button,
            *self.outputs.buttons,
        )
        self.result_row.layout().setSpacing(3)
        stack(self, self.pages, self._run_row, self.display, self.result_row, stretch=2)
        self.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Expanding)

    def minimumSizeHint(self) -> QSize:
        """Wide enough for all the tabs, as napari gives a new dock no more than it must."""
        least = super().minimumSizeHint()
        return QSize(
            max(least.width(), self.pages.tabBar().sizeHint().width() + 12), least.height()
        )

    def show_tab(self, name: str) -> None:
        self.pages.setCurrentWidget(self._pages[name])

    @property
    def settled(self) -> bool:
        """Whether all work has ended and all is drawn."""
        waiting = self._refresh_timer.isActive() or self._tables_timer.isActive()
        drawn = self.display.plot.settled and self.display.aside.settled
        return drawn and not (waiting or self.session.busy or any(job.stage for job in self._jobs))

    def run(self) -> None:
        self._on_edit()
        self.refresh()
        for value in self.findChildren(Derived):
            value.allow_retry()
        if self.inputs.layer is None:
            self.display.say("There is no video yet. Open one first.", is_error=True)
        elif result := tables.saved_result(self.inputs.layer):
            self._run_source(result.source, result.settings.series)
        else:
            self.session.run()

    def _run_source(self, source: str, series: int | None) -> None:
        """Open the video of a saved result, and analyse it as the form says."""
        if (request := self.session.request) is None:
            return
        if not (source and Path(source).exists()):
            message = f"The result's video, {source or 'an array'}, is not a file on this computer."
            self.display.say(f"{message} Open the video, and run on that.", is_error=True)
            return

        def done(layers: list[Any]) -> None:
            layer = add(self.viewer, layers[min(series or 0, len(layers) - 1)])
            layer.visible = True
            self.inputs.list_layers(layer)
            self.inputs.show(request.settings, request.calibration)
            self.run()

        self._opening.start(lambda _: open_layers(source), done, self._complain)

    def cancel(self) -> None:
        self.session.cancel()
        for job in self._jobs:
            # Looking at a file's header is no run, and the form waits for it.
            if job is not self.inputs.job:
                job.cancel()
        self._refresh_timer.start()

    def open(self, paths: Sequence[str], kind: str | None = None) -> None:
        """Open videos, results, settings, tracks and rheometer files."""
        self.display.say("")
        self._opening.start(partial(read_files, paths, kind), self._take, self._complain)

    def _complain(self, message: str) -> None:
        self.display.say(message, is_error=True)

    def _take(self, opened: list[Opened]) -> None:
        problems = []
        for kind, path, content in opened:
            try:
                self._take_one(kind, path, content)
            except Exception as error:  # noqa: BLE001
                problems.append(explain(error))
            self.refresh()
        if problems:
            self._complain("\n".join(problems))

    def _take_one(self, kind: str, path: Path, content: Any) -> None:
        if kind == "error":
            raise InputError(content)
        if kind in ("video", "result"):
            data = (
                content
                if kind == "video"
                else [tables.result_layer(content, path.stem, self.viewer)]
            )
            layers = [add(self.viewer, each) for each in data]
            self.viewer.layers.selection.active = layers[0]
            self.inputs.list_layers(layers[0])
            self.show_tab("Video")
        elif kind == "settings":
            self.inputs.load(content)
            self.display.say(f"Took the settings from {path.name}.")
        elif kind == "tracks":
            self.tracks.add(content, path.stem)
            self.show_tab("Tracks")
        else:
            self.moduli.set_sweep(content, path.name)
            self.show_tab("Moduli")

    def dragEnterEvent(self, event: Any) -> None:
        if _dropped(event):
            event.acceptProposedAction()

    def dropEvent(self, event: Any) -> None:
        event.acceptProposedAction()
        self.open(_dropped(event))

    def _on_edit(self, *_: Any) -> None:
        self.display.say("")
        self._refresh_timer.start()

    def _select_video(self) -> None:
        if layer := self.inputs.layer:
            self.viewer.layers.selection.active = layer

    def refresh(self) -> None:
        if self._closed:
            return
        self._follow_layers()
        self._follow_form()
        page = self.pages.currentWidget()
        tab = page if isinstance(page, Tab) else self.runs
        try:
            for each in self._result_tabs:
                each.follow()
            view = tab.view()
        except Exception as error:  # noqa: BLE001
            view = View(explain(error), is_error=True)
        beside = page is self._pages["Subsampling"] and self.runs.plot_choice.value == "MSD"
        self.display.show_view(view, self.runs.rings() if beside and view.draw else None)
        self.outputs.follow(tab)
        self.runs.plot_choice.enabled = tab is self.runs
        # The first view is the layer, the calibration and Run.
        self.result_row.setVisible(view.draw is not None or page is not self._pages["Video"])
        self._show_progress()
        self._refresh_timer.stop()
        self._tables_timer.start()

    def _follow_layers(self) -> None:
        """Take a newly selected video, but do not drop work that is under way for it."""
        active, choose = self.viewer.layers.selection.active, None
        if active is not None and identity(active) != self._active and not self._working():
            is_video = isinstance(active, Image) and active.ndim > 2
            choose = active if is_video or tables.saved_result(active) else None
        self._active = None if active is None else identity(active)
        self.inputs.list_layers(choose)
        self.inputs.forget_files()
        self.session.forget_all_but({identity(layer) for layer in self.viewer.layers})
        tables.align(self.viewer)

    def _follow_form(self) -> None:
        layer, request, problem = self.inputs.layer, None, ""
        try:
            request = self.inputs.request()
        except Exception as error:  # noqa: BLE001
            problem = explain(error)
        self.session.ask(self.inputs.video.value, request, problem)
        saved = layer and tables.saved_result(layer)
        if saved and request and not self.session.current and self.inputs.is_as_saved(request):
            self.session.remember(Run(request, saved))

    def _put_off_tables(self, _: Any) -> None:
        if self._tables_timer.isActive():
            self._tables_timer.start()

    def _follow_tables(self) -> None:
        if not self.display.plot.settled:
            self._tables_timer.start()
            return
        for tab in self._result_tabs:
            tab.table_layer.follow(tab.table, tab.source)

    def _working(self) -> bool:
        return self.session.busy or any(
            job.stage for job in self._jobs if job is not self.inputs.job
        )

    def _show_progress(self) -> None:
        stage = next((job.stage for job in self._jobs if job.stage), None)
        self.progress.setVisible(stage is not None)
        if stage:
            self.progress.setFormat(stage[0].replace("%", " percent"))
            self.progress.setValue(round(100 * stage[1]))
        self.cancel_button.enabled = self._working()

    def changeEvent(self, event: Any) -> None:
        # napari takes the widget out of a dock that is closed, and may keep it alive for a while.
        if event.type() == QEvent.Type.ParentChange and self.parent() is None:
            self._closed = True
            self._watcher.stop()
            self.cancel()
            self._tables_timer.stop()
        super().changeEvent(event)


def _let_go(watcher: Watcher, jobs: list[Job], *_: Any) -> None:
    """The Qt objects are being destroyed, so this touches none of them."""
    watcher.stop()
    for job in jobs:
        job.abandon()


def _dropped(event: Any) -> list[str]:
    return [url.toLocalFile() for url in event.mimeData().urls() if url.isLocalFile()]
