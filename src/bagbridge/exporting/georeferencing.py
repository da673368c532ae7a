"""Finds the real coordinates of an export: from a LAS input, from GPS, or as the user says."""

import math
from functools import partial

import numpy as np
from pyproj import CRS, Transformer
from pyproj.exceptions import CRSError, ProjError

from bagbridge.clouds.affine import Floats
from bagbridge.clouds.cloud import MAP_FRAME
from bagbridge.exporting.coordinates import (
    WGS_84,
    Coordinates,
    covers,
    ground_plane,
    is_metric,
    linearised,
    reprojection,
    utm_zone,
)
from bagbridge.exporting.gps_fit import Fit, NoHeadingError, fit_path
from bagbridge.exporting.las_header import triple
from bagbridge.exporting.motion import Motion
from bagbridge.exporting.options import FRAME
from bagbridge.exporting.survey import FixTopic, Survey
from bagbridge.formats.las import CRS_TO_WRITE
from bagbridge.formats.las.geokeys import GEOGRAPHIC
from bagbridge.formats.las.georeference import Georeference
from bagbridge.options import Options
from bagbridge.support.errors import UsageError
from bagbridge.support.report import Report

MAX_QUIET_HEADING_SIGMA = math.radians(2)
MAX_QUIET_RESIDUAL_M = 5.0
METRES_PER_DEGREE = 111_000
MIN_GRID_DISTANCE_M = 10_000  # nearer to zero, poses are surely local ones


def georeference(
    survey: Survey, motion: Motion, options: Options, report: Report
) -> tuple[Coordinates, Fit | None]:
    """Return the coordinates to write, and the fit to GPS if they come from one."""
    wanted = given.crs if (given := options[CRS_TO_WRITE]) else None
    if options[FRAME] == motion.frame and not wanted:
        return Coordinates(), None
    if motion.frame == MAP_FRAME and (las := Georeference.from_custom_data(survey.las)):
        return _of_las_input(las, triple(survey.las, "las_scales"), wanted, report), None
    if motion.crs:
        return _of_tum_file(motion.crs, wanted), None
    receivers = [own for own in survey.fixes.values() if len(own.times_ns) > 1]
    if receivers:
        receiver = max(receivers, key=lambda own: len(own.times_ns))
        if len(receivers) > 1:
            report.warn(f"Of several receivers, {receiver.name} was used. Choose with --exclude.")
        try:
            return _from_fixes(receiver, survey, motion, wanted, report)
        except NoHeadingError as error:
            report.warn(f"The cloud is not georeferenced: {error}.")
            return Coordinates(), None
    if wanted and _is_in_grid(survey, motion, wanted):
        return Coordinates(wanted), None
    if wanted:
        report.warn(
            "The cloud is not georeferenced: that takes GPS fixes along a path, or poses that are "
            "in the metres of --crs already. --crs does nothing."
        )
    elif survey.fixes:
        report.warn("The cloud is not georeferenced: a single GPS fix gives no heading.")
    return Coordinates(), None


def _of_las_input(
    las: Georeference, scales: Floats | None, wanted: CRS | None, report: Report
) -> Coordinates:
    steps_m = np.zeros(3) if scales is None else np.abs(scales) * las.reference.units
    steps_m[:2] *= METRES_PER_DEGREE if las.reference.model == GEOGRAPHIC else 1

    def to_file(xyz: Floats) -> Floats:
        spacings_m = np.spacing(np.abs(xyz).max(axis=1).astype(np.float32))
        if scales is not None and (spacings_m > steps_m).any():
            report.warn(
                "The input's scale is finer than float32 is so far from the origin, so the last "
                "digits of some coordinates may differ. Smaller tiles keep them."
            )
        return np.array(las.to_file(*xyz))

    if las.crs is None and las.reference.own_projection and not wanted:
        report.warn("The input's own projection cannot be written. Name the system with --crs.")
    if not (wanted and las.crs) or wanted.equals(las.crs, ignore_axis_order=True):
        return Coordinates(las.crs or wanted, to_file, is_las_input=True)
    onward = reprojection(las.crs, wanted, is_ellipsoidal=False)
    return Coordinates(wanted, lambda xyz: onward(to_file(xyz)))


def _of_tum_file(text: str, wanted: CRS | None) -> Coordinates:
    try:
        crs = CRS.from_user_input(text)
    except CRSError:
        raise UsageError(
            f"The TUM file names an unknown system, '{text[:60]}'. Correct or remove that line."
        ) from None
    if not is_metric(crs):
        raise UsageError(f"The TUM file is in {crs.name}. Give it in a system that counts metres.")
    if not wanted or wanted.equals(crs, ignore_axis_order=True):
        return Coordinates(crs)
    return Coordinates(wanted, partial(linearised, reprojection(crs, wanted, is_ellipsoidal=True)))


def _is_in_grid(survey: Survey, motion: Motion, crs: CRS) -> bool:
    """Say whether the poses can be in a system already, as those of an INS often are."""
    lidar = survey.main_cloud()
    stamps_ns = np.array(lidar.times_ns, np.int64) - lidar.lag_ns
    poses = motion.buffer.lookup(lidar.frame, motion.frame, stamps_ns)
    if not (poses.known.any() and crs.is_projected and is_metric(crs)):
        return False
    x, y, _ = poses.translations[poses.known][0].tolist()
    try:
        longitude, latitude = Transformer.from_crs(crs, WGS_84, always_xy=True).transform(x, y)
    except ProjError:
        return False
    return math.hypot(x, y) > MIN_GRID_DISTANCE_M and covers(crs, latitude, longitude)


def _from_fixes(
    receiver: FixTopic, survey: Survey, motion: Motion, wanted: CRS | None, report: Report
) -> tuple[Coordinates, Fit]:
    if motion.source == "none":
        raise NoHeadingError("a sensor that stood still has no path to give a heading")
    is_mounted = motion.buffer.connects(receiver.frame, motion.body)
    antenna = receiver.frame if is_mounted and receiver.frame != motion.frame else motion.body
    times_ns = np.array(receiver.times_ns, np.int64)
    path = motion.buffer.lookup(antenna, motion.frame, times_ns)
    values = np.array(receiver.values).reshape(-1, 5)[path.known]
    if not len(values):
        raise NoHeadingError(f"no fix on {receiver.name} is from a time that has a pose")
    latitude, longitude, height = values[np.argsort(values[:, 0])[len(values) // 2], :3].tolist()
    plane = ground_plane(latitude, longitude, height)
    to_plane = Transformer.from_crs(WGS_84, plane, always_xy=True)
    fixes = np.column_stack([*to_plane.transform(values[:, 1], values[:, 0]), values[:, 2]])
    fixes[:, :2] = np.nan_to_num(fixes[:, :2], posinf=1e9, neginf=-1e9)
    fit = fit_path(
        path.translations[path.known], fixes, (_sigma(values[:, 3]), _sigma(values[:, 4]))
    )
    crs = wanted or utm_zone(latitude, longitude)
    if not covers(crs, latitude, longitude):
        raise UsageError(
            f"{crs.name} is not meant for {latitude:.3f}, {longitude:.3f}, where the log was "
            "recorded. Give another --crs, or none for the UTM zone."
        )
    _tell_doubts(fit, report)
    if np.isnan(values[:, 2]).all():
        report.warn(f"{receiver.name} has no heights, so those of the poses were kept.")
    lidar = survey.main_cloud().frame
    lever = motion.buffer.lookup(lidar, antenna, times_ns[path.known][:1])
    is_default_mount = lidar not in (antenna, motion.frame) and not lever.translations.any()
    if antenna != receiver.frame or is_default_mount:
        report.warn(
            "The log does not say where the GPS antenna is from the lidar, so the cloud is off by "
            "up to that distance. Give their poses with --frames."
        )
    onward = reprojection(plane, crs, is_ellipsoidal=True)
    return Coordinates(crs, partial(linearised, lambda xyz: onward(fit.pose.apply(xyz)))), fit


def _sigma(variances: Floats) -> float | None:
    stated = variances[np.isfinite(variances) & (np.nan_to_num(variances) > 0)]
    return math.sqrt(np.median(stated)) if len(stated) else None


def _tell_doubts(fit: Fit, report: Report) -> None:
    report.count("GPS fixes ignored, far from the others' path", fit.outliers)
    if fit.heading_sigma > MAX_QUIET_HEADING_SIGMA:
        report.warn(
            f"The heading is uncertain by about {math.degrees(fit.heading_sigma):.0f} degrees, "
            "as the path is short for the accuracy of the fixes. A longer drive gives a better one."
        )
    if fit.residual_m > MAX_QUIET_RESIDUAL_M:
        report.warn(
            f"The path lies {fit.residual_m:.0f} m from the fixes, so it has drifted or they are "
            "poor. Export shorter parts with --start and --duration, or give better --poses."
        )
