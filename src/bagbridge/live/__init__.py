"""Drivers and simulators for the live sensors, one folder a vendor. They use sockets, no ROS."""

from bagbridge.live import ibeo, livox, velodyne
from bagbridge.live.options import SHARED, Declared

_VENDORS = {"ibeo": ibeo, "livox": livox, "velodyne": velodyne}

CONNECTION_OPTIONS: dict[str, Declared] = {
    name: vendor.CONNECTION_OPTIONS for name, vendor in _VENDORS.items()
}
DRIVER_OPTIONS: dict[str, Declared] = {
    name: (*vendor.CONNECTION_OPTIONS, *vendor.DECODING_OPTIONS, *SHARED)
    for name, vendor in _VENDORS.items()
}
RECORDING_SUFFIXES = {"ibeo": ".idc", "livox": ".pcap", "velodyne": ".pcap"}
