"""The probe's radius and the temperature, which the Compare and Moduli tabs share."""

from functools import partial

from magicgui.widgets import LineEdit

from napari_mfaiuq.errors import InputError
from napari_mfaiuq.widgets.forms import Form, number_spec

PROBE = {
    "radius": number_spec(
        "Particle radius", "The radius of the particles, not their diameter.", "µm", "not given"
    ),
    "temperature": number_spec("Temperature", "The temperature of the sample.", "°C"),
}
DEFAULTS = {"radius": None, "temperature": 20.0}


def share(first: Form, second: Form) -> None:
    """What is typed in one form appears in the other."""
    for name in PROBE:
        for source, target in (first, second), (second, first):
            source.controls[name].changed.connect(partial(_copy, target.controls[name]))


def _copy(control: LineEdit, text: str) -> None:
    # Setting the same text would move the cursor of the field that is being typed in.
    if control.value != text:
        control.value = text


def read_probe(form: Form) -> dict[str, float] | None:
    """The `radius` in µm and the `temperature` in K, or None without a radius."""
    radius, celsius = form.value("radius"), form.value("temperature")
    if not -100 <= celsius <= 200:
        raise InputError(f"The temperature is {celsius:g} °C. Give it in °C, from -100 to 200.")
    return None if radius is None else {"radius": radius, "temperature": celsius + 273.15}
