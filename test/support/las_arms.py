"""Files of four points: one, and others 100 m true east, true north and above it."""

import numpy as np
from numpy.lib.recfunctions import repack_fields
from pyproj import CRS, Geod, Transformer

import bagbridge
from support import xyz
from support.las_bytes import WKT_BIT, geo_keys, las_file, wkt_record

HEIGHT = 5
TRUE_ARMS = 100 * np.eye(3)
US_FOOT = 1200 / 3937


def arm_places(system, latitude, longitude, z_unit=1):
    """Return the points in a system's own units, by geodesics on its ellipsoid."""
    crs = CRS(system)
    longitudes, latitudes, _ = Geod(ellps="WGS84").fwd(
        [longitude] * 4, [latitude] * 4, [0, 90, 0, 0], [0, 100, 100, 0]
    )
    heights = np.array([0, 0, 0, 100]) + HEIGHT
    x, y, z = Transformer.from_crs(4979, crs, always_xy=True).transform(
        longitudes, latitudes, heights
    )
    return np.column_stack([x, y, z if crs.is_geocentric else heights / z_unit])


def arms_file(places, *records, **header):
    header.setdefault("scale", (1e-9, 1e-9, 1e-4) if np.ptp(places[:, 0]) < 1 else 1e-4)
    return las_file(places.tolist(), *records, offsets=places[0].round(), minor=2, **header)


def with_code(code, latitude, longitude, z_unit=1, **keys):
    crs = CRS(code)
    model = {"k1024": 1, "k3072": code}
    if not crs.is_projected:
        model = {"k1024": 3 if crs.is_geocentric else 2, "k2048": code}
    return arms_file(arm_places(code, latitude, longitude, z_unit), geo_keys(**model, **keys))


def with_wkt(places, wkt, *records):
    return arms_file(places, wkt_record(wkt), *records, encoding=WKT_BIT)


def read(paths, **options):
    """Return all points, the fix or None, and the summaries, without the cost of a bag."""
    log = bagbridge.open(paths, **options)
    records = list(log.records())
    clouds = [each.value for each in records if each.topic.name == "/las/points"]
    fix = next((each.value for each in records if each.topic.name == "/las/origin"), None)
    shared = [name for name in clouds[0].dtype.names if name in clouds[-1].dtype.names]
    return np.concatenate([repack_fields(each[shared]) for each in clouds]), fix, log.summaries()


def arms_of(points):
    places = xyz(points).astype(float)
    return places[1:4] - places[0]


def warned(summaries, *words):
    lines = [line for summary in summaries for line in summary.warnings]
    return any(all(word in line for word in words) for line in lines)
