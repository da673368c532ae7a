"""The Livox Mid-360 and HAP, over the UDP protocol of SDK2."""

from bagbridge.formats.livox import CUSTOM_MSG, PERIOD
from bagbridge.live.options import BIND_ADDRESS, Declared, ipv4_address, port_option
from bagbridge.options import Option, Options, parsers

HOSTS = Option(
    "host",
    lambda given: tuple(dict.fromkeys(map(ipv4_address, parsers.words(given)))),
    (),
    "The sensor's address, or several.",
    "ADDRESS",
)
MODEL = Option(
    "model",
    parsers.choice("mid360", "hap", "auto"),
    "mid360",
    "Decides the default ports. auto tries both, for each host.",
    "mid360|hap|auto",
)
USER_CONFIG_PATH = Option(
    "user_config_path",
    parsers.optional(parsers.existing_file),
    None,
    "Take the sensors, ports and poses from livox_ros_driver2's file, such as MID360_config.json.",
    "FILE",
)
LISTEN_ONLY = Option(
    "listen_only",
    parsers.boolean,
    False,
    "Send nothing: the sensor is set up to send here already.",
)
DISCOVER = Option(
    "discover", parsers.boolean, False, "Search for sensors, and use all that answer."
)
DISCOVERY_ADDRESS = Option(
    "discovery_address", ipv4_address, "255.255.255.255", "Where the search is sent.", "ADDRESS"
)
SENSOR_PORT = port_option("sensor_port", "The sensor's port for commands. Default: 56100 or 56000.")
PORTS = (
    port_option("command_port", "Our port for commands. Default: 56101 or 56000."),
    port_option("status_port", "Our port for the status. Default: 56201 or 56000."),
    port_option("point_port", "Our port for points. Default: 56301 or 57000."),
    port_option("imu_port", "Our port for the IMU. Default: 56401 or 58000."),
)

CONNECTION_OPTIONS: Declared = (
    *(HOSTS, MODEL, USER_CONFIG_PATH, LISTEN_ONLY, DISCOVER, DISCOVERY_ADDRESS),
    *(SENSOR_PORT, *PORTS, BIND_ADDRESS),
)
DECODING_OPTIONS: Declared = (PERIOD, CUSTOM_MSG)


def cloud_topic_names(options: Options) -> list[str]:
    """Return those that are known before any sensor has answered, without the namespace."""
    from bagbridge.live.livox.configuration import settings_of

    settings = settings_of(options)
    return [f"/livox/lidar{settings.suffix(host)}" for host in settings.sensors]
