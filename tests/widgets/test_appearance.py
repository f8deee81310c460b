import pytest


def test_every_control_has_a_tooltip(bench):
    from qtpy.QtWidgets import QAbstractSpinBox, QCheckBox, QComboBox, QLineEdit, QPushButton

    kinds = QAbstractSpinBox, QCheckBox, QComboBox, QLineEdit, QPushButton
    controls = [control for kind in kinds for control in bench.findChildren(kind)]
    assert len(controls) > 50
    assert not [x for x in controls if not (x.toolTip() or isinstance(x.parent(), kinds))]


@pytest.mark.window
def test_run_and_cancel_stay_in_view_on_a_laptop(viewer, bench, layer, run, settle):
    run()
    window = bench.window()
    for index in range(bench.pages.count()):
        bench.pages.setCurrentIndex(index)
        settle()
        assert (window.width(), window.height()) == (1366, 768)
        for button in bench.run_button.native, bench.cancel_button.native:
            assert button.visibleRegion().boundingRect() == button.rect()


@pytest.mark.window
def test_the_plot_follows_the_theme(viewer, bench, layer, run, settle):
    run()
    lightness = {}
    for theme in "light", "dark":
        viewer.theme = theme
        settle()
        lightness[theme] = bench.display.plot.grab().toImage().pixelColor(1, 1).lightness()
    assert lightness["dark"] < 80 < 200 < lightness["light"]


def test_the_wheel_zooms_and_reset_undoes_it(bench, layer, run):
    from matplotlib.backend_bases import MouseEvent

    run()
    plot = bench.display.plot
    axes = plot.figure.axes[0]
    low, high = axes.get_xlim()
    middle = axes.transAxes.transform((0.5, 0.5))
    plot.callbacks.process("scroll_event", MouseEvent("scroll_event", plot, *middle, step=2))
    assert low < axes.get_xlim()[0] < axes.get_xlim()[1] < high
    bench.display.reset_button.native.click()
    assert axes.get_xlim() == pytest.approx((low, high))
