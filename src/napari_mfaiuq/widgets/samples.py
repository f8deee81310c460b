"""napari's sample data: simulated videos that carry their true MSD."""

from typing import Any, NamedTuple

from napari_mfaiuq._arrays import Floats
from napari_mfaiuq.widgets.layers import LayerData, fingerprint

_KEY = "mfaiuq_simulation"
# With these, an MSD of 1 px² a frame is that of beads of 0.5 µm radius in water at 20 °C.
_PIXEL_SIZE, _FRAME_INTERVAL = 0.29, 0.05


class Truth(NamedTuple):
    """What is known of a simulated layer."""

    call: str
    """The call of `simulate` that made it."""
    msd: Floats
    """In px², at lags of 1, 2, ... frames. It has a row per stage if the sample changes."""
    fingerprint: int


def truth(layer: Any) -> Truth | None:
    """None unless the layer is a sample whose pixels are still as simulated."""
    known = layer.metadata.get(_KEY)
    return known if known and known.fingerprint == fingerprint(layer.data) else None


def _sample(name: str, scene: str, **changes: Any) -> list[LayerData]:
    from napari_mfaiuq.simulation.simulator import simulate

    simulation = simulate(scene, **changes)
    arguments = [f'"{scene}"', *(f"{key}={value!r}" for key, value in changes.items())]
    call = f"simulate({', '.join(arguments)})"
    options = {
        "name": name,
        "scale": (_FRAME_INTERVAL, _PIXEL_SIZE, _PIXEL_SIZE),
        "units": ("s", "µm", "µm"),
        "axis_labels": ("t", "y", "x"),
        "metadata": {_KEY: Truth(call, simulation.msd, fingerprint(simulation.video))},
    }
    return [(simulation.video, options, "image")]


def water() -> list[LayerData]:
    return _sample("Beads in water", "open", n_frames=200, shape=(192, 192), particles=60)


def dust_drift() -> list[LayerData]:
    return _sample("Beads with dust and drift", "dust_drift")


def maxwell() -> list[LayerData]:
    return _sample("Beads in a Maxwell fluid", "maxwell")


def gelation() -> list[LayerData]:
    return _sample("Gelation", "gelation")
