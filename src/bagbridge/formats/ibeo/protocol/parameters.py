"""The settings of a LUX or LD-MRS, each with a name, a unit and its valid values."""

from bagbridge.formats.ibeo.protocol.parameter import TICKS_PER_DEGREE, Parameter
from bagbridge.formats.ibeo.protocol.sectors import MAX_SECTORS, SectorList
from bagbridge.support.errors import UsageError
from bagbridge.support.text import suggestion


def _angle(name: str, index: int, low: int = -5760, high: int = 5760, bits: int = 16) -> Parameter:
    """SICK's library sends even ticks, since some odd ones make the firmware send no scans."""
    return Parameter(name, index, "degrees", TICKS_PER_DEGREE, low, high, bits, multiple=2)


def _named(name: str, index: int, *words: str) -> Parameter:
    return Parameter(name, index, choices={word: number for number, word in enumerate(words)})


def _bits(name: str, word: Parameter, bit: int, *words: str) -> Parameter:
    choices = {text: number << bit for number, text in enumerate(words)}
    return Parameter(name, word.index, mask=(len(words) - 1) << bit, choices=choices)


def _network(name: str, index: int, unit: str = "address") -> Parameter:
    return Parameter(name, index, unit, is_network=True, needs_restart=True)


SERIAL_RATES = (2400, 4800, 9600, 19200, 38400, 57600, 115200, 921600, 6250000)
MODELS = {"LUX3": 0x06, "LUX4": 0x10, "LUX4 HD": 0x11, "LUX4 8L": 0x18, "LUX4 HD 8L": 0x19}

DEVICE_TYPE = Parameter("device_type", 0x3301, choices=MODELS, is_read_only=True)
BEAM_TILT = Parameter("beam_tilt", 0x3302, "rad", 10_000, signed_bits=16, is_read_only=True)
START_ANGLE = _angle("start_angle", 0x1100, -1919, 1600)
END_ANGLE = _angle("end_angle", 0x1101, -1920, 1599)
SCAN_FREQUENCY = Parameter(
    "scan_frequency", 0x1102, "Hz", 256, choices={12.5: 3200, 25.0: 6400, 50.0: 12800}
)
RESOLUTION = _named("angular_resolution", 0x1104, "focused", "constant", "flexible")
SENSOR_INFO = _named("sensor_info", 0x2208, "no", "yes")
DETAILED_ERROR = Parameter("detailed_error", 0x7000, is_read_only=True)

PROCESSING = Parameter("processing_flags", 0x1004, "as bits")
DISABLED_OUTPUTS = Parameter("disabled_outputs", 0x1012, "as bits", high=0xFFFE)
CAN_OBJECT_FLAGS = Parameter("can_object_flags", 0x1016, "as bits")
OUTPUT_SCANS = _bits("output_scans", DISABLED_OUTPUTS, 0, "yes", "no")
OUTPUT_FAULTS = _bits("output_faults", DISABLED_OUTPUTS, 4, "yes", "no")

SECTOR_COUNT = Parameter("sector_count", 0x4000, low=1, high=MAX_SECTORS)
SECTORS = SectorList("sectors", SECTOR_COUNT.index)
SECTOR_STARTS = [_angle(f"sector_{n}_start", 0x4000 + n, -1919, 1600) for n in range(1, 9)]
SECTOR_STEPS = [_angle(f"sector_{n}_step", 0x4008 + n, 4, 32) for n in range(1, 9)]

SCAN_PARAMETERS = (
    START_ANGLE,
    END_ANGLE,
    SCAN_FREQUENCY,
    _angle("sync_angle_offset", 0x1103, high=5759, bits=14),
    RESOLUTION,
    _named("contour_density", 0x1014, "closest-point", "low", "high"),
    Parameter("min_object_age", 0x1017, "scans"),
    Parameter("max_prediction_age", 0x1018, "scans"),
)
PARAMETERS = (
    _network("ip_address", 0x1000),
    _network("tcp_port", 0x1001, ""),
    _network("subnet_mask", 0x1002),
    _network("gateway", 0x1003),
    PROCESSING,
    _bits("dirt_rain_detection", PROCESSING, 0, "no", "yes"),
    _bits("time_sync_mode", PROCESSING, 2, "nmea", "ethernet", "can", "auto"),
    Parameter("can_base_id", 0x1010, high=0x7F0),
    Parameter(
        "can_baud_rate",
        0x1011,
        "kBd",
        choices={rate: rate for rate in (125, 250, 500, 1000)},
        needs_restart=True,
    ),
    DISABLED_OUTPUTS,
    OUTPUT_SCANS,
    _bits("output_objects", DISABLED_OUTPUTS, 2, "yes", "no"),
    _bits("output_vehicle_state", DISABLED_OUTPUTS, 3, "yes", "no"),
    OUTPUT_FAULTS,
    _bits("output_can_faults", DISABLED_OUTPUTS, 5, "yes", "no"),
    _bits("output_can_objects", DISABLED_OUTPUTS, 6, "yes", "no"),
    Parameter("can_max_objects", 0x1013, "objects", high=65),
    _named("can_object_priority", 0x1015, "radial", "look-ahead"),
    CAN_OBJECT_FLAGS,
    _bits("can_velocities", CAN_OBJECT_FLAGS, 0, "absolute", "relative"),
    _bits("can_boxes", CAN_OBJECT_FLAGS, 1, "object", "bounding"),
    Parameter(
        "serial_baud_rate",
        0x1019,
        "Bd",
        choices={"default": 0} | {rate: code for code, rate in enumerate(SERIAL_RATES, start=1)},
        needs_restart=True,
    ),
    *SCAN_PARAMETERS,
    Parameter("ticks_per_turn", 0x1105, "ticks", is_read_only=True),
    Parameter("range_reduction", 0x1108, high=3),
    _named("upside_down", 0x1109, "no", "yes"),
    _named("ignore_near_range", 0x110A, "no", "yes"),
    _named("sensitivity_control", 0x110B, "no", "yes"),
    *(
        Parameter(f"mount_{axis}", index, "m", 100, -(2**15), 2**15 - 1, 16)
        for index, axis in enumerate("xyz", start=0x1200)
    ),
    *(_angle(f"mount_{axis}", i) for i, axis in enumerate(("yaw", "pitch", "roll"), start=0x1203)),
    Parameter("front_overhang", 0x1206, "m", 100),
    Parameter("wheel_base", 0x1207, "m", 100),
    Parameter("rear_overhang", 0x1208, "m", 100),
    Parameter("vehicle_width", 0x1209, "m", 100),
    _named("steering_model", 0x120A, "ratio", "transfer-function"),
    *(Parameter(f"steering_s{power}", 0x120C + power, "factor") for power in range(4)),
    _named("expects_vehicle_motion", 0x1210, "no", "yes"),
    SENSOR_INFO,
    DEVICE_TYPE,
    BEAM_TILT,
    SECTORS,
)
_SECTOR_PARTS = (SECTOR_COUNT, *SECTOR_STARTS, *SECTOR_STEPS, DETAILED_ERROR)
# Index 0x4000 is the count alone here, since SECTOR_COUNT comes after SECTORS.
BY_INDEX = {each.index: each for each in (*PARAMETERS, *_SECTOR_PARTS) if not each.mask}


def bits_of(word: Parameter) -> list[Parameter]:
    """Return the settings that share a bit field."""
    return [each for each in PARAMETERS if each.mask and not word.mask and each.index == word.index]


def parameter_named(name: str) -> Parameter:
    by_name = {parameter.name: parameter for parameter in PARAMETERS}
    if name not in by_name:
        raise UsageError(f"There is no sensor parameter '{name}'. {suggestion(name, by_name)}")
    return by_name[name]
