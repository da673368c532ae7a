"""`bagbridge record`."""

import math
import time
from pathlib import Path

import click

from bagbridge import live
from bagbridge.cli.flags import ANY_PATH, flags
from bagbridge.options import Options
from bagbridge.options.common import DURATION
from bagbridge.pipeline.interrupts import interrupts_handled_by
from bagbridge.support.errors import BagbridgeError
from bagbridge.support.text import byte_size, printable
from bagbridge.support.units import SECOND

LOOK_EVERY_S = 0.2


@click.group()
def record() -> None:
    """Record a live sensor's raw stream, with no ROS. Ctrl-C ends it."""


def _add_command(kind: str) -> None:
    suffix = live.RECORDING_SUFFIXES[kind]

    @record.command(kind, help=f"Record a {kind} sensor to a {suffix} file, which convert reads.")
    @click.option(
        "-o", "--output", type=ANY_PATH, help=f"The new file.  [default: {kind}_TIME{suffix}]"
    )
    @flags([DURATION, *live.CONNECTION_OPTIONS[kind]])
    def command(output: Path | None, **given: object) -> int:
        options = Options([DURATION, *live.DRIVER_OPTIONS[kind]], given)
        return _record(
            kind, options, output or Path(f"{kind}_{time.strftime('%Y%m%d_%H%M%S')}{suffix}")
        )


def _record(kind: str, options: Options, output: Path) -> int:
    from bagbridge.live.health import Health
    from bagbridge.live.recording import Recording
    from bagbridge.live.sensor import open_sensor

    sensor, duration_ns = open_sensor(kind, options), options[DURATION]
    health, recording = Health(sensor), Recording(output, sensor.file_head)
    if recording.error:
        raise recording.error
    said: set[str] = set()
    end_s = time.monotonic() + (duration_ns / SECOND if duration_ns else math.inf)
    with interrupts_handled_by(lambda *_signal: sensor.stopping.set()), sensor.receiving(recording):
        while time.monotonic() < end_s and not sensor.stopping.is_set():
            time.sleep(min(LOOK_EVERY_S, max(end_s - time.monotonic(), 0)))
            while sensor.inbox.take(0):
                pass
            lines = {f"{each.hardware_id}: {each.message}" for each in health.statuses()}
            lines.update(sensor.report.warnings)
            if recording.error:
                break
            for line in sorted(lines - said):
                click.echo(printable(line), err=True)
            said = lines
    if recording.error:
        raise recording.error
    links = list(sensor.links.values())
    if not any(link.received for link in links):
        output.unlink(missing_ok=True)
        raise BagbridgeError(f"Nothing was recorded. {links[0].trouble}")
    click.echo(printable(f"{output}: {byte_size(recording.size)}"))
    return 0


for _kind in live.CONNECTION_OPTIONS:
    _add_command(_kind)
