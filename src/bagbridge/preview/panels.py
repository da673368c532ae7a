"""The cloud from above, the camera's picture and the GPS track."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageOps

from bagbridge.formats.ibeo.topics.markers import COLOURS
from bagbridge.messages.image import Pixels
from bagbridge.preview.canvas import FAINT, MARGIN, PANEL, TEXT, Plan, Size, write
from bagbridge.preview.moment import Moment

HEIGHT_COLOURS = np.array(
    [(70, 105, 170), (50, 190, 200), (130, 220, 110), (250, 220, 80), (255, 140, 80)]
)
TRACK_COLOUR = (50, 190, 200)
BOX_CORNERS = np.array([1 + 1j, 1 - 1j, -1 - 1j, -1 + 1j, 1 + 1j]) / 2
VEHICLE = np.array([3, -1 + 1j, 0, -1 - 1j, 3]) * 0.8
METRES_PER_DEGREE = 111_320
DENSE_POINTS = 250_000


def from_above(moment: Moment, size: Size) -> Image.Image:
    order = np.argsort(moment.points[:, 2], kind="stable")  # the highest are drawn last
    x, y, z, intensity = moment.points[order].T
    boxes = [box for each, ahead in moment.objects if (box := _box(each, ahead))]
    plan = Plan(size, *_bounds(x + 1j * y, [outline[0] for outline, _, _ in boxes], moment.is_map))
    if len(z):
        colours = _shades(z, intensity) if moment.colours is None else moment.colours[order]
        plan.dots(x + 1j * y, colours, 1 if len(z) > DENSE_POINTS else 2)
    for outline, way, colour in boxes:
        plan.line(outline, colour)
        plan.line(way, TEXT, 1)
    if not moment.is_map:
        plan.line(VEHICLE, TEXT)
    objects = f", {len(moment.objects)} objects" if moment.objects else ""
    share = f" of {moment.total_points:,}" if moment.is_map and moment.total_points > len(z) else ""
    return plan.finished(f"From above: {len(z):,}{share} points{objects}")


def camera(topic: str, pixels: Pixels, size: Size) -> Image.Image:
    panel, top = Image.new("RGB", size, PANEL), 2 * MARGIN + 8
    fitted = ImageOps.contain(Image.fromarray(pixels).convert("RGB"), (size[0], size[1] - top))
    panel.paste(fitted, ((size[0] - fitted.width) // 2, (top + size[1] - fitted.height) // 2))
    write(panel, (MARGIN, MARGIN - 4), f"{topic}, {pixels.shape[1]} x {pixels.shape[0]}", FAINT)
    return panel


def track(fixes: list[tuple[float, float]], size: Size) -> Image.Image:
    (latitude, longitude), (norths, easts) = fixes[0], (np.array(fixes) - fixes[0]).T
    easts = ((easts + 180) % 360 - 180) * math.cos(math.radians(latitude))
    places = (easts + 1j * norths) * METRES_PER_DEGREE
    plan = Plan(size, *_bounds(places, [], is_whole=True))
    plan.line(places, TRACK_COLOUR, 3)
    plan.spot(0, TEXT)
    return plan.finished(f"GPS track from {latitude:.5f}, {longitude:.5f}; north is up")


def _bounds(places: NDArray[Any], others: list[complex], is_whole: bool) -> tuple[complex, complex]:
    """Frame most of the points. A few far ones would shrink all the rest."""
    corners = [*others, *(() if is_whole and len(places) else (-5 - 5j, 5 + 5j))]
    if len(places):
        shares = (0, 1) if is_whole else (0.005, 0.995)
        corners += (
            np.quantile(places.real, shares) + 1j * np.quantile(places.imag, shares)
        ).tolist()
    x, y = np.real(corners), np.imag(corners)
    return complex(x.min(), y.min()), complex(x.max(), y.max())


def _shades(z: NDArray[Any], intensity: NDArray[Any]) -> NDArray[np.uint8]:
    """Colour by height, and brighten by intensity so that road markings show."""
    stops = np.linspace(0, 1, len(HEIGHT_COLOURS))
    hues = np.stack([np.interp(_spread(z), stops, band) for band in HEIGHT_COLOURS.T], axis=-1)
    shades: NDArray[np.uint8] = np.minimum(
        hues * (0.75 + 0.6 * _spread(intensity))[:, None], 255
    ).astype(np.uint8)
    return shades


def _spread(values: NDArray[Any]) -> NDArray[Any]:
    low, high = np.quantile(values, (0.01, 0.99))
    return np.asarray(np.clip((values - low) / max(high - low, 1e-6), 0, 1))


def _box(tracked: Any, ahead: float) -> tuple[NDArray[Any], list[complex], tuple[int, ...]] | None:
    """Return an object's outline, the way that it covers in half a second, and its colour."""
    centre = _known(tracked.box_center, tracked.reference_point)
    if centre is None:
        return None
    centre += ahead
    size, velocity = _known(tracked.box_size) or 0j, _known(tracked.absolute_velocity) or 0j
    turn = np.exp(1j * tracked.yaw) if math.isfinite(tracked.yaw) else 1
    outline = centre + turn * (BOX_CORNERS.real * size.real + 1j * BOX_CORNERS.imag * size.imag)
    colour = tuple(round(255 * band) for band in COLOURS[tracked.classification, :3].tolist())
    return outline, [centre, centre + velocity / 2], colour


def _known(*vectors: Any) -> complex | None:
    return next((complex(v.x, v.y) for v in vectors if abs(v.x) + abs(v.y) < 1e4), None)
