import pytest

from napari_mfaiuq.core.units import to_micrometres, to_seconds


@pytest.mark.parametrize(
    ("value", "unit"),
    [
        (290, "nm"),
        ("290", "Nanometres"),
        *((0.29, unit) for unit in ["µm", "μm", "um", "\\u00B5m", "microns", " micrometer "]),
        (2.9e-4, "mm"),
        (2.9e-7, "m"),
        (2900, "Å"),
    ],
)
def test_lengths(value, unit):
    assert to_micrometres(value, unit) == 0.29
    assert to_seconds(value, unit) is None


@pytest.mark.parametrize(
    ("value", "unit"),
    [(90, "s"), (90, "secs"), (9e4, "ms"), (9e4, "msec"), (9e7, "µs"), (1.5, "min"), (0.025, "h")],
)
def test_times(value, unit):
    assert to_seconds(value, unit) == 90
    assert to_micrometres(value, unit) is None


@pytest.mark.parametrize("unit", ["pixel", "px", "frame", "inch", "", None])
def test_other_units_are_no_calibration(unit):
    assert to_micrometres(1, unit) is to_seconds(1, unit) is None


@pytest.mark.parametrize("value", [0, -1, float("nan"), float("inf"), None, "wide"])
def test_other_values_are_no_calibration(value):
    assert to_micrometres(value, "um") is None
