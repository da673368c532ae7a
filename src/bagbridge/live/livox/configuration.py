"""Combines the driver's options with the JSON file of livox_ros_driver2 and Livox-SDK2."""

import json
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, TypeVar

from bagbridge.formats.livox.wire import Key
from bagbridge.live import livox
from bagbridge.live.livox.settings import (
    FACTORY_NETWORKS,
    HAP,
    MID360,
    Network,
    Ports,
    SensorSettings,
    Settings,
)
from bagbridge.live.options import ipv4_address
from bagbridge.options import Options, parsers
from bagbridge.options.files import read_text
from bagbridge.support.errors import UsageError
from bagbridge.support.geometry import Vector
from bagbridge.support.text import suggestion

T = TypeVar("T")

SECTIONS = {"MID360": MID360, "Mid360s": MID360, "Avia2": MID360, "HAP": HAP}
PORT_KEYS = ("cmd_data_port", "push_msg_port", "point_data_port", "imu_data_port")
# SDK2 sends every stream to the first of these that is given, and ignores the other addresses.
ADDRESS_KEYS = ("host_ip", "cmd_data_ip")
UNUSED_NET_KEYS = ("push_msg_ip", "point_data_ip", "imu_data_ip", "log_data_ip", "log_data_port")
UNUSED_FILE_KEYS = ("lidar_summary_info", "lidar_log_cache_size_MB", "lidar_log_path")
# The key on the wire, its bytes, and its lowest and highest value.
SENSOR_KEYS = {
    "pcl_data_type": (Key.POINT_TYPE, 1, 1, 3),
    "pattern_mode": (Key.SCAN_PATTERN, 1, 0, 2),
    "blind_spot_set": (Key.BLIND_SPOT_CM, 4, 50, 200),
    "dual_emit_en": (Key.DUAL_EMISSION, 1, 0, 1),
}
UNSET = -1  # livox_ros_driver2 then leaves the setting alone
POSE_KEYS = ("roll", "pitch", "yaw", "x", "y", "z")  # degrees and millimetres


def settings_of(options: Options) -> Settings:
    """An option that is given outranks the file."""
    path, model = options[livox.USER_CONFIG_PATH], options[livox.MODEL]
    settings = _JsonFile(path).settings if path else Settings()
    settings.listen_only |= options[livox.LISTEN_ONLY]
    if options[livox.HOSTS]:
        listed = settings.sensors
        settings.sensors = {h: listed.get(h, SensorSettings()) for h in options[livox.HOSTS]}
    settings.discovers = discovers = options[livox.DISCOVER]
    if not (settings.sensors or discovers):
        reason = f"{path}: names no sensor. " if path else ""
        raise UsageError(f"{reason}Give the sensor's address as host, or ask to discover it.")
    if discovers and settings.listen_only:
        raise UsageError("discover has to send a search, so it does not go with listen_only.")

    models = [each for each in FACTORY_NETWORKS if model in (each, "auto")]
    if livox.MODEL.name not in options.given:
        models = [each for each in FACTORY_NETWORKS if each in settings.networks] or models
    elif not settings.sensors:
        settings.warnings.append("model has no effect: each discovered sensor tells its own.")
    networks = FACTORY_NETWORKS | settings.networks
    settings.networks = {name: _with_ports(each, options) for name, each in networks.items()}
    for sensor in settings.sensors.values():
        own = [_with_ports(each, options) for each in sensor.networks]
        sensor.networks = own or [settings.networks[each] for each in models]
    if settings.listen_only and any(each.entries for each in settings.sensors.values()):
        settings.warnings.append(f"{path}: with listen_only, its settings are not sent.")
    return settings


def _with_ports(network: Network, options: Options) -> Network:
    chosen = zip(livox.PORTS, network.host, strict=True)
    command = options[livox.SENSOR_PORT] or network.sensor.command
    return network._replace(
        sensor=network.sensor._replace(command=command),
        host=Ports(*(options[option] or port for option, port in chosen)),
    )


class _JsonFile:
    """Livox's programs skip keys that they do not know, so here those are only warnings."""

    def __init__(self, path: Path) -> None:
        self._path, self.settings = path, Settings()
        try:
            document = json.loads(read_text(path))
        except json.JSONDecodeError as error:
            raise UsageError(
                f"{path}: is not valid JSON in line {error.lineno}: {error.msg}. "
                "JSON allows no comments, and no comma before a closing bracket."
            ) from None
        except (ValueError, RecursionError):
            raise UsageError(f"{path}: is not valid JSON. Is it the right file?") from None
        known = (*SECTIONS, "lidar_configs", "master_sdk", "lidar_log_enable", *UNUSED_FILE_KEYS)
        content = self._object(document, known, "the file")
        if not content.keys() & SECTIONS.keys():
            raise UsageError(
                f"{path}: has no section {' or '.join(SECTIONS)}. "
                "Give a file such as livox_ros_driver2's MID360_config.json."
            )
        for entry in self._list(content.get("lidar_configs", [])):
            self._read_sensor(entry)
        for name in (name for name in SECTIONS if name in content):
            self._read_section(name, content[name])
        is_master = self._value(content.get("master_sdk", True), parsers.boolean, "master_sdk")
        self.settings.listen_only = not is_master
        if content.get("lidar_log_enable"):
            self._warn("lidar_log_enable is ignored. Fetch the sensor's logs with Livox Viewer.")

    def _read_section(self, name: str, section: object) -> None:
        content = self._object(section, ("lidar_net_info", "host_net_info"), name)
        factory, where = FACTORY_NETWORKS[SECTIONS[name]], f"{name}: lidar_net_info"
        theirs = self._object(
            content.get("lidar_net_info", {}), (*PORT_KEYS, *UNUSED_NET_KEYS), where
        )
        sensor_ports, where = self._ports(theirs, factory.sensor, where), f"{name}: host_net_info"
        known = (*PORT_KEYS, *ADDRESS_KEYS, "lidar_ip", "multicast_ip", *UNUSED_NET_KEYS)
        for entry in self._list(content.get("host_net_info", {})):
            ours = self._object(entry, known, where)
            addresses = [
                self._value(ours[key], ipv4_address, f"{where}: {key}")
                for key in ADDRESS_KEYS
                if ours.get(key)
            ]
            ports = self._ports(ours, factory.host, where)
            network = Network(factory.model, sensor_ports, ports, next(iter(addresses), None))
            self.settings.networks.setdefault(factory.model, network)
            for address in self._list(ours.get("lidar_ip", [])):
                self._sensor(address, f"{where}: lidar_ip").networks = [network]
            if ours.get("multicast_ip"):
                self._warn("multicast_ip is ignored: the sensor sends to this computer alone.")

    def _read_sensor(self, entry: object) -> None:
        content = self._object(entry, ("ip", *SENSOR_KEYS, "extrinsic_parameter"), "lidar_configs")
        sensor, where = self._sensor(content.get("ip"), "lidar_configs: ip"), content["ip"]
        for name, (key, size, low, high) in SENSOR_KEYS.items():
            if content.get(name, UNSET) != UNSET:
                value = self._value(content[name], parsers.integer(low, high), f"{where}: {name}")
                sensor.entries[name] = {key: value.to_bytes(size, "little")}
        if "extrinsic_parameter" in content:
            sensor.pose = self._pose(
                content["extrinsic_parameter"], f"{where}: extrinsic_parameter"
            )

    def _sensor(self, address: object, where: str) -> SensorSettings:
        checked = self._value(address, ipv4_address, where)
        return self.settings.sensors.setdefault(checked, SensorSettings())

    def _pose(self, given: object, where: str) -> tuple[Vector, Vector]:
        content = self._object(given, POSE_KEYS, where)
        roll, pitch, yaw, x, y, z = (
            self._value(content.get(key, 0), parsers.number(-1e9, 1e9), f"{where}: {key}")
            for key in POSE_KEYS
        )
        if any(each % 1 for each in (x, y, z)):
            raise UsageError(f"{self._path}: {where}: give x, y and z in whole millimetres.")
        if any((roll, pitch, yaw, x, y, z)):
            self._warn(
                "extrinsic_parameter goes on /tf_static. Unlike with livox_ros_driver2, the points "
                "stay in the sensor's frame, so look up the transform."
            )
        return (roll, pitch, yaw), (x / 1000, y / 1000, z / 1000)

    def _ports(self, content: dict[str, Any], factory: Ports, where: str) -> Ports:
        """Port 0 stands for a stream that has no port of its own, as a HAP's status."""
        command, status, points, imu = (
            self._value(content.get(key, default), parsers.integer(0, 65535), f"{where}: {key}")
            for key, default in zip(PORT_KEYS, factory, strict=True)
        )
        command = command or factory.command
        return Ports(command, status or command, points or factory.points, imu or factory.imu)

    def _object(self, given: object, known: Iterable[str], where: str) -> dict[str, Any]:
        if not isinstance(given, dict):
            raise UsageError(f"{self._path}: {where} must be an object, in curly brackets.")
        for key in (key for key in given if key not in known):
            self._warn(f"'{key}' in {where} is unknown, and ignored. {suggestion(key, known)}")
        return given

    def _list(self, given: object) -> list[object]:
        return given if isinstance(given, list) else [given]

    def _value(self, given: object, parse: Callable[[Any], T], where: str) -> T:
        try:
            return parse(given)
        except ValueError as error:
            raise UsageError(f"{self._path}: {where} cannot be {given!r}: {error}") from None

    def _warn(self, text: str) -> None:
        self.settings.warnings.append(f"{self._path}: {text}")
