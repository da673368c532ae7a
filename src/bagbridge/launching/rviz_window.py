"""Lays out RViz's window: panels on the left, the scene in the middle, cameras on the right.

RViz takes a layout only as the bytes of Qt's `QMainWindow::saveState`.
"""

import math
import struct
from collections.abc import Sequence
from typing import Any

PANELS = ("Displays", "Views")
WIDTH, HEIGHT = 1400, 900
PANEL_WIDTH, CAMERA_WIDTH = 250, 400
MAX_CAMERAS_IN_COLUMN = 3

STATE, DOCKS, SEQUENCE, WIDGET, TOOLBARS = 0xFF, 0xFD, 0xFC, 0xFB, 0xFC  # Qt's markers
LEFT, RIGHT = 0, 1
HORIZONTAL, VERTICAL = 1, 2
VISIBLE = 1
UNLIMITED = 0xFFFFFF


def window_geometry(cameras: Sequence[str], *, has_scene: bool) -> dict[str, Any]:
    """Without a scene, the cameras fill the window."""
    is_video = bool(cameras) and not has_scene
    panels = [
        _widget(name, HEIGHT * share // 3) for name, share in zip(PANELS, (2, 1), strict=True)
    ]
    areas = [_area(LEFT, PANEL_WIDTH, _sequence(VERTICAL, panels))]
    if cameras:
        rows = round(math.sqrt(len(cameras))) if is_video else MAX_CAMERAS_IN_COLUMN
        columns = math.ceil(len(cameras) / rows)
        width = WIDTH if is_video else min(CAMERA_WIDTH * columns, WIDTH * 2 // 5)
        areas.append(_area(RIGHT, width, _grid(cameras, columns, width)))
    central_size_and_corners = _ints(1, HEIGHT, 4, 4, 8, 8)
    docks = bytes([DOCKS]) + _ints(len(areas)) + b"".join(areas) + central_size_and_corners
    toolbar = _text("Tools") + bytes([VISIBLE]) + _ints(0, -1, 0, 0)
    state = _ints(STATE, 0) + docks + bytes([TOOLBARS]) + _ints(1, 2, 1) + toolbar
    return {
        "Width": WIDTH,
        "Height": HEIGHT,
        "Hide Left Dock": is_video,
        "Hide Right Dock": False,
        "QMainWindow State": state.hex(),
    }


def _grid(names: Sequence[str], columns: int, width: int) -> bytes:
    """Place the widgets in reading order."""
    rows = [names[start : start + columns] for start in range(0, len(names), columns)]
    height = HEIGHT // len(rows)
    if columns == 1:
        return _sequence(VERTICAL, [_widget(name, height) for name in names])
    nested = [
        bytes([SEQUENCE])
        + _extent(height)
        + _sequence(HORIZONTAL, [_widget(name, width // columns) for name in row])
        for row in rows
    ]
    return _sequence(VERTICAL, nested)


def _area(side: int, width: int, content: bytes) -> bytes:
    return _ints(side, width, HEIGHT) + content


def _sequence(orientation: int, items: Sequence[bytes]) -> bytes:
    return bytes([SEQUENCE, orientation]) + _ints(len(items)) + b"".join(items)


def _widget(name: str, size: int) -> bytes:
    return bytes([WIDGET]) + _text(name) + bytes([VISIBLE]) + _extent(size)


def _extent(size: int) -> bytes:
    """Give the position, size, least size and greatest size along the sequence."""
    return _ints(0, size, 0, UNLIMITED)


def _text(text: str) -> bytes:
    data = text.encode("utf-16-be")
    return _ints(len(data)) + data


def _ints(*values: int) -> bytes:
    return struct.pack(f">{len(values)}i", *values)
