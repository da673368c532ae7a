"""Lays out RViz's window: the list of displays, the scene and the cameras.

RViz takes a layout only as the bytes of Qt's `QMainWindow::saveState`.
"""

import math
import struct
from collections.abc import Sequence
from typing import Any

PANEL = "Displays"
WIDTH, HEIGHT = 1400, 900
DOCK_HEIGHT = 800  # what the menu, toolbar and status bar leave
PANEL_WIDTH = 250
CAMERA_WIDTH, CAMERA_HEIGHT = 400, 270
MAX_CAMERAS_ABOVE_PANEL = 2
MAX_CAMERAS_IN_COLUMN = 3

STATE, DOCKS, SEQUENCE, WIDGET, TOOLBARS = 0xFF, 0xFD, 0xFC, 0xFB, 0xFC  # Qt's markers
LEFT, RIGHT = 0, 1
HORIZONTAL, VERTICAL = 1, 2
VISIBLE = 1
UNLIMITED = 0xFFFFFF


def window_geometry(cameras: Sequence[str], *, has_scene: bool) -> dict[str, Any]:
    """Without a scene, the cameras fill the window."""
    is_video = bool(cameras) and not has_scene
    if not is_video and len(cameras) <= MAX_CAMERAS_ABOVE_PANEL:
        above = [_widget(name, CAMERA_HEIGHT) for name in cameras]
        column = [*above, _widget(PANEL, DOCK_HEIGHT - len(cameras) * CAMERA_HEIGHT)]
        areas = [_area(LEFT, CAMERA_WIDTH if cameras else PANEL_WIDTH, _sequence(VERTICAL, column))]
    else:
        rows = round(math.sqrt(len(cameras))) if is_video else MAX_CAMERAS_IN_COLUMN
        columns = math.ceil(len(cameras) / rows)
        width = WIDTH if is_video else min(CAMERA_WIDTH * columns, WIDTH * 2 // 5)
        panel = _widget(PANEL, DOCK_HEIGHT, is_visible=has_scene)
        areas = [
            _area(LEFT, PANEL_WIDTH, _sequence(VERTICAL, [panel])),
            _area(RIGHT, width, _grid(cameras, columns, width)),
        ]
    central_size_and_corners = _ints(1, DOCK_HEIGHT, 4, 4, 8, 8)
    docks = bytes([DOCKS]) + _ints(len(areas)) + b"".join(areas) + central_size_and_corners
    toolbar = _text("Tools") + bytes([VISIBLE]) + _ints(0, -1, 0, 0)
    state = _ints(STATE, 0) + docks + bytes([TOOLBARS]) + _ints(1, 2, 1) + toolbar
    return {
        "Width": WIDTH,
        "Height": HEIGHT,
        "Hide Left Dock": False,
        "Hide Right Dock": False,
        "QMainWindow State": state.hex(),
    }


def _grid(names: Sequence[str], columns: int, width: int) -> bytes:
    """Place the widgets in reading order."""
    rows = [names[start : start + columns] for start in range(0, len(names), columns)]
    height = DOCK_HEIGHT // len(rows)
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
    return _ints(side, width, DOCK_HEIGHT) + content


def _sequence(orientation: int, items: Sequence[bytes]) -> bytes:
    return bytes([SEQUENCE, orientation]) + _ints(len(items)) + b"".join(items)


def _widget(name: str, size: int, *, is_visible: bool = True) -> bytes:
    return bytes([WIDGET]) + _text(name) + bytes([VISIBLE if is_visible else 0]) + _extent(size)


def _extent(size: int) -> bytes:
    """Give the position, size, least size and greatest size along the sequence."""
    return _ints(0, size, 0, UNLIMITED)


def _text(text: str) -> bytes:
    data = text.encode("utf-16-be")
    return _ints(len(data)) + data


def _ints(*values: int) -> bytes:
    return struct.pack(f">{len(values)}i", *values)
