"""Rotations, in the order and the form that ROS uses."""

import math

Vector = tuple[float, float, float]
Quaternion = tuple[float, float, float, float]  # x, y, z, w

ORIGIN: Vector = (0.0, 0.0, 0.0)
IDENTITY: Quaternion = (0.0, 0.0, 0.0, 1.0)
OPTICAL_ROTATION: Quaternion = (-0.5, 0.5, -0.5, 0.5)  # to z forward, x right, y down (REP 103)


def quaternion(roll: float, pitch: float, yaw: float) -> Quaternion:
    """Return Rz(yaw) Ry(pitch) Rx(roll), from finite angles in radians."""
    cr, cp, cy = math.cos(roll / 2), math.cos(pitch / 2), math.cos(yaw / 2)
    sr, sp, sy = math.sin(roll / 2), math.sin(pitch / 2), math.sin(yaw / 2)
    return (
        sr * cp * cy - cr * sp * sy,
        cr * sp * cy + sr * cp * sy,
        cr * cp * sy - sr * sp * cy,
        cr * cp * cy + sr * sp * sy,
    )


def rotation_matrix(rotation: Quaternion) -> tuple[Vector, Vector, Vector]:
    x, y, z, w = rotation
    return (
        (1 - 2 * (y * y + z * z), 2 * (x * y - z * w), 2 * (x * z + y * w)),
        (2 * (x * y + z * w), 1 - 2 * (x * x + z * z), 2 * (y * z - x * w)),
        (2 * (x * z - y * w), 2 * (y * z + x * w), 1 - 2 * (x * x + y * y)),
    )


def inverse(translation: Vector, rotation: Quaternion) -> tuple[Vector, Quaternion]:
    """Return the pose of a parent in the frame of its child."""
    back = (-rotation[0], -rotation[1], -rotation[2], rotation[3])
    tx, ty, tz = translation
    x, y, z = (-(a * tx + b * ty + c * tz) for a, b, c in rotation_matrix(back))
    return (x, y, z), back
