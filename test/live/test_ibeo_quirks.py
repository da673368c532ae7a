"""The driver, the recorder and the commands, against a simulator with real sensors' habits."""

import json
from contextlib import closing, contextmanager

import numpy as np
import pytest
from click.testing import CliRunner

import bagbridge
from bagbridge import BagbridgeError
from bagbridge.cli.ibeo import ibeo
from bagbridge.formats.ibeo.protocol.commands import Command
from bagbridge.formats.ibeo.protocol.parameters import SECTORS, parameter_named
from bagbridge.live.ibeo import connection as ibeo_connection
from bagbridge.live.ibeo import settings
from bagbridge.support.report import Report
from support import cli, eventually
from support.ibeo_bytes import layered_scan
from support.live import LOOPBACK, connection, driving, recorded_points, simulating

EIGHT_LAYERS = pytest.approx(np.arange(-2.8, 3, 0.8), abs=0.01)
FLEXIBLE = "50/1,20/0.25,10/0.125,0/0.5"


@pytest.fixture
def simulated(saved):
    """Return a function from quirks to a context that gives the simulator's port."""

    @contextmanager
    def serve(quirks, numbers=range(200)):
        port, log = connection("ibeo")[1], saved(b"".join(map(layered_scan, numbers)))
        with simulating(log, "--port", port, "--loop", "--quirks", quirks):
            yield port

    return serve


def elevations(points):
    return np.degrees(np.arcsin(points["z"] / 10))


def run(port, *arguments):
    given = [*arguments, "--host", LOOPBACK, "--port", str(port)]
    return CliRunner().invoke(ibeo, given, catch_exceptions=False).stdout


@pytest.mark.parametrize(
    "quirks", ["stopped", "acknowledges", "acknowledges,stopped", "ignores", "ignores,stopped"]
)
def test_an_ld_mrs_is_started_and_has_eight_layers_from_its_first_scan(simulated, tmp_path, quirks):
    record = tmp_path / "raw.idc"
    with (
        simulated(f"ld-mrs,8-layers,{quirks}") as port,
        driving("ibeo", host=LOOPBACK, port=port, record=record) as sink,
    ):
        assert elevations(sink.points("/ibeo/points", 8)[:8]) == EIGHT_LAYERS
    assert elevations(recorded_points(record, "/ibeo/points")[:8]) == EIGHT_LAYERS
    assert not bagbridge.open(record).summaries()[0].losses


def test_a_sensor_is_left_stopped_on_request_and_tells_its_temperature_while_measuring(simulated):
    options = {"host": LOOPBACK, "start_measuring": False, "join_layers": True}
    with simulated("ld-mrs,8-layers,stopped") as port:
        with driving("ibeo", port=port, **options) as sink:
            sink.heard("not measuring. Start it")
            assert not sink.messages["/ibeo/points"]
            sink.sensor.start()
            eventually(lambda: "laser on" in sink.health()["status"])
            eventually(lambda: sink.health().get("temperature_celsius") == "40.01")
            assert elevations(sink.values("/ibeo/points")[0]) == EIGHT_LAYERS
        assert json.loads(run(port, "status", "--json"))["temperature_celsius"] == 40.01
        run(port, "set", "sensor_info", "no")
        assert "unknown while measuring" in run(port, "status")


def test_scans_that_are_switched_off_are_named_with_their_cure(simulated):
    with simulated("scans-off") as port, driving("ibeo", host=LOOPBACK, port=port) as sink:
        sink.heard("scans are switched off")
        assert "switched_off            output_scans" in run(port, "status")
        run(port, "set", "output_objects", "no")
        run(port, "set", "output_scans", "yes")
        sink.points("/ibeo/points", 4)
        shown = json.loads(run(port, "get", "disabled_outputs", "--json"))
    assert (shown["disabled_outputs"], shown["output_objects"]) == (4, "no")


def test_record_and_status_give_the_sensors_own_errors(simulated, tmp_path):
    with simulated("too-hot") as port:
        address = ("--host", LOOPBACK, "--port", port)
        result = cli("record", "ibeo", *address, "-o", tmp_path / "raw.idc", "--duration", 2)
        assert "the receiver is too hot. Cool the sensor." in run(port, "status")
    assert result.returncode == 1
    assert "too hot" in result.stderr.splitlines()[-1]
    assert "data port" not in result.stderr


def test_a_gap_in_the_numbers_reaches_the_diagnostics(simulated):
    with (
        simulated("ld-mrs", [0, 1, 2, 5, *range(6, 500)]) as port,
        driving("ibeo", host=LOOPBACK, port=port) as sink,
    ):
        sink.points("/ibeo/points", 16)
        assert sink.health()["lost scans, by the gaps in their numbers"] == "2"
        assert sink.sensor.links[LOOPBACK].expected == {"scans": 12.5}


def test_odd_angles_stop_the_scans_so_even_ones_are_sent(simulated):
    with simulated("ld-mrs,stopped") as port:
        with closing(ibeo_connection.Connection(LOOPBACK, port, Report())) as other:
            other.command(Command.SET_PARAMETER, 0x1100, 1281)
        with driving("ibeo", host=LOOPBACK, port=port) as sink:
            sink.heard("is measuring, but sends no scans")
        with driving("ibeo", host=LOOPBACK, port=port, start_angle=1281 / 32) as sink:
            sink.points("/ibeo/points", 4)
            sink.heard("start_angle is set to 40.0")


def test_flexible_resolution_is_configured_changed_and_its_refusal_explained(simulated):
    with simulated("ld-mrs") as port:
        with driving("ibeo", host=LOOPBACK, port=port, sectors=FLEXIBLE) as sink:
            eventually(lambda: "flexible" in run(port, "get", "angular_resolution"))
            assert settings.read(sink.sensor.connection, SECTORS) == FLEXIBLE
            sink.sensor.change(SECTORS, SECTORS.to_wire("50/0.5,-10.5/1"))
            start = sink.sensor.connection.command(Command.GET_PARAMETER, 0x4002)["value"]
            step = sink.sensor.connection.command(Command.GET_PARAMETER, 0x400A)["value"]
        assert (start, step) == (2**16 - 336, 32)
        with pytest.raises(BagbridgeError, match="can cover 20 degrees at most"):
            run(port, "set", "sectors", "50/1,0/0.125")
        run(port, "set", "scan_frequency", "25")
        with pytest.raises(BagbridgeError, match=r"needs scan_frequency 12\.5"):
            run(port, "set", "sectors", FLEXIBLE)


def test_a_parameter_that_is_only_acknowledged_is_no_success(simulated):
    with simulated("ld-mrs,acknowledges") as port:
        with pytest.raises(BagbridgeError, match="does not hold it"):
            run(port, "set", "processing_flags", "1")
        shown = json.loads(run(port, "get", "--json"))
    assert "device_type" not in shown
    assert shown["can_boxes"] == "object"


@pytest.mark.parametrize(
    ("name", "value", "index", "raw"),
    [
        ("dirt_rain_detection", "yes", 0x1004, 0x1),
        ("time_sync_mode", "can", 0x1004, 0x8),
        ("output_vehicle_state", "no", 0x1012, 0x8),
        ("output_can_objects", "no", 0x1012, 0x40),
        ("can_velocities", "relative", 0x1016, 0x1),
        ("can_boxes", "bounding", 0x1016, 0x2),
    ],
)
def test_bits_have_names(name, value, index, raw):
    parameter = parameter_named(name)
    assert (parameter.index, parameter.to_wire(value)) == (index, raw)
    assert parameter.from_wire(raw | 0xFF00) == value


@pytest.mark.parametrize(
    ("name", "degrees", "ticks"),
    [
        ("start_angle", 10.04, 322),
        ("start_angle", -1919 / 32, -1918),
        ("end_angle", 1599 / 32, 1598),
        ("end_angle", -10.02, -320),
        ("mount_pitch", 0.1, 4),
        ("sync_angle_offset", 5759 / 32, 5758),
    ],
)
def test_angles_go_out_as_the_nearest_even_tick(name, degrees, ticks):
    assert parameter_named(name).to_wire(degrees) == ticks % 2**16


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"sectors": "50/0.3"}, "a step is 0.125"),
        ({"sectors": "10/1,20/1"}, "smaller angle"),
        ({"sectors": "50/0.25,25/0.125,5/0.25,-59/1"}, "440 shots"),
        ({"sectors": "50"}, "START/STEP"),
        ({"sectors": [f"{n}/1" for n in range(9, 0, -1)]}, "1 to 8 sectors"),
        ({"sectors": "50/1", "angular_resolution": "constant"}, "Leave one of the two out"),
        ({"data_types": "0x2300-0x2200"}, "lower end first"),
        ({"data_types": "pictures"}, "scans, objects"),
    ],
)
def test_impossible_settings_are_refused_before_connecting(options, words):
    with (
        pytest.raises(bagbridge.UsageError, match=words),
        driving("ibeo", host=LOOPBACK, **options),
    ):
        pass
