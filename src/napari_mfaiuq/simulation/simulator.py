"""The simulator: Appendix A of the paper, with the faults of real videos."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter

from napari_mfaiuq._arrays import Floats
from napari_mfaiuq.errors import InputError
from napari_mfaiuq.simulation.paths import gaussian_steps
from napari_mfaiuq.simulation.render import add_spots
from napari_mfaiuq.simulation.scenes import SCENES, Motion, Scene


@dataclass(frozen=True, eq=False)
class Simulation:
    """A video and its truth, in pixels and frames."""

    video: Floats
    """(t, y, x), in float32."""
    msd: Floats
    """The true MSD at lags 1 to n - 1, without drift. A sample that changes has a row a stage."""
    _positions: Floats

    @property
    def lag_time(self) -> Floats:
        return np.arange(1.0, len(self.video))

    @cached_property
    def tracks(self) -> pd.DataFrame:
        """The true `track_id, frame, y, x` of each particle while it is inside the frame."""
        paths = self._positions.swapaxes(0, 1)
        inside = ((paths >= -0.5) & (paths < np.array(self.video.shape[1:]) - 0.5)).all(axis=2)
        track_id, frame = np.nonzero(inside)
        y, x = paths[inside].T
        return pd.DataFrame({"track_id": track_id, "frame": frame, "y": y, "x": x})


def simulate(scene: str = "open", *, seed: int = 0, **changes: Any) -> Simulation:
    """Simulate a named scene, with any of its properties changed.

    For example, `simulate("dust", seed=1, n_frames=200, msd=lambda t: 0.4 * t**0.8)`.
    """
    setup = _scene(scene, changes)
    rng = np.random.default_rng(seed)
    stages = setup.msd if isinstance(setup.msd, tuple) else (setup.msd,)
    positions, brightness = _particles(setup, stages, rng)
    background = _background(setup, rng)
    light = 1 + setup.flicker * rng.standard_normal(setup.n_frames)
    video = np.empty((setup.n_frames, *setup.shape), np.float32)
    for frame, centres, peaks, gain in zip(video, positions, brightness, light, strict=True):
        frame[:] = background
        add_spots(frame, centres, peaks, float(setup.spot_sd))
        frame *= np.float32(gain)
        frame += _noise(setup, rng)
    msd = np.array([stage(np.arange(1.0, setup.n_frames)) for stage in stages])
    return Simulation(video, msd[0] if len(stages) == 1 else msd, positions)


def _scene(name: str, changes: dict[str, Any]) -> Scene:
    if name not in SCENES:
        raise InputError(f"There is no scene named {name!r}. Choose one of {', '.join(SCENES)}.")
    known = [field.name for field in fields(Scene)]
    for unknown in changes.keys() - known:
        raise InputError(f"A scene has no {unknown!r}. It has {', '.join(known)}.")
    scene = replace(SCENES[name], **changes)
    if min(scene.n_frames - 1, *scene.shape, scene.spot_sd, scene.particles + 1) <= 0:
        raise InputError(
            "A scene needs at least 2 frames, a shape and spot_sd above zero, and 0 or more "
            "particles."
        )
    return scene


def _particles(
    scene: Scene, stages: tuple[Motion, ...], rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Positions as (t, particle, 2) and peak intensities as (t, particle)."""
    n = scene.n_frames
    view = np.array(scene.shape, float)
    if scene.open_field:
        # Particles wrap around a field so wide that one that leaves rarely returns on the far side.
        wander = max(float(stage(np.array([n - 1.0]))[0]) for stage in stages) ** 0.5
        margin = 3 * scene.spot_sd + np.minimum(wander + n * np.abs(scene.drift) / 2, view)
        low, size = -margin, view + 2 * margin
        count = scene.particles * size.prod() / view.prod()
    else:
        low, size, count = view / 8, 0.75 * view, scene.particles
    if scene.section_sd is not None:
        depth = 16 * scene.section_sd
        count *= depth / (np.sqrt(2 * np.pi) * scene.section_sd)
        low, size = np.append(low, -depth / 2), np.append(size, depth)
    shape = round(count), len(size)
    lengths = map(len, np.array_split(np.arange(n - 1), len(stages)))
    steps = [
        gaussian_steps(stage, length, shape[0] * shape[1], rng).reshape(length, *shape)
        for stage, length in zip(stages, lengths, strict=True)
    ]
    paths = np.cumsum(np.concatenate([low + size * rng.random((1, *shape)), *steps]), axis=0)
    paths[..., :2] += np.arange(n)[:, None, None] * np.array(scene.drift)
    wrapped = slice(0 if scene.open_field else 2, None)
    paths[..., wrapped] = (paths[..., wrapped] - low[wrapped]) % size[wrapped] + low[wrapped]
    fading = scene.peak * scene.final_brightness ** np.linspace(0, 1, n)
    brightness = np.repeat(fading[:, None], shape[0], axis=1)
    if scene.section_sd is not None:
        brightness *= np.exp(-(paths[..., 2] ** 2) / (2 * scene.section_sd**2))
    return np.ascontiguousarray(paths[..., :2]), brightness


def _background(scene: Scene, rng: np.random.Generator) -> Floats:
    view = np.array(scene.shape)
    y, x = np.ogrid[: view[0], : view[1]]
    centre_y, centre_x = rng.uniform(0.3, 0.7, 2) * view
    distance2 = ((y - centre_y) / view[0]) ** 2 + ((x - centre_x) / view[1]) ** 2
    image = (scene.hump * scene.peak * np.exp(-distance2 / (2 * 0.25**2))).astype(np.float32)
    specks = rng.random((scene.specks, 2)) * view
    add_spots(image, specks, np.full(scene.specks, float(scene.peak)), float(scene.spot_sd))
    return image


def _noise(scene: Scene, rng: np.random.Generator) -> Floats:
    noise = rng.standard_normal(scene.shape, np.float32)
    if scene.noise_blur:
        noise = gaussian_filter(noise, scene.noise_blur, mode="wrap")
        noise /= noise.std()
    return noise * np.float32(scene.noise_sd)
