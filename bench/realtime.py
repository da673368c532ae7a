"""The player's punctuality and the drivers' load, with a subscriber in another process.

Run it with scripts/in-ros.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from measuring import BAGBRIDGE, first_release, generate

from bagbridge.support.tuning import tune_process

HERE = Path(__file__).parent
PLAYED_S, DRIVEN_S = 30, 60
DISCOVERY_S = 5
LAST_CLOUD_S = 4  # a driver gives its unfinished cloud after 3 s of silence
CLOUD = "sensor_msgs/msg/PointCloud2"
ISOLATION = {"ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST", "ROS_DOMAIN_ID": "19"}


@contextmanager
def counted(log: Path, only: str | None = None) -> Iterator[None]:
    """Subscribe to a log's topics, and afterwards compare what came with what it holds."""
    import bagbridge

    expected, types = Counter(), {}
    for topic, _, value in bagbridge.open(
        log, images="raw", topics=only, exclude="/tf_static"
    ).records():
        expected[topic.name] += len(value) if topic.msgtype == CLOUD else 1
        types[topic.name] = f"{topic.name}:{topic.msgtype}"
    command = [sys.executable, HERE / "subscriber.py", *types.values()]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as subscriber:
        yield
        time.sleep(1)
        received = Counter(json.loads(subscriber.communicate()[0]))
    print(f"  missing: {dict(expected - received) or 'nothing'}", flush=True)


def play(log: Path, rate: float) -> None:
    """Run the real node here, and note when each message has been handed to DDS."""
    import numpy as np

    from bagbridge import nodes
    from bagbridge.playback.player import Player
    from bagbridge.playback.read_ahead import QueuedMessage

    publish, left_s, due_s = Player._publish, [], []  # noqa: SLF001

    def timed(player: Player, queued: QueuedMessage) -> None:
        publish(player, queued)
        left_s.append(time.monotonic())
        due_s.append(queued.stamped.time_ns / 1e9 / rate)

    Player._publish = timed  # noqa: SLF001
    nodes.run("player", {"file": [log], "rate": rate, "delay": DISCOVERY_S}, [])
    lateness = np.array(left_s) - due_s
    late_ms = 1000 * (lateness - lateness.min())
    print(
        f"  {len(late_ms)} messages, {np.mean(late_ms <= 10):.2%} within 10 ms; "
        f"99th percentile {np.quantile(late_ms, 0.99):.1f} ms, latest {late_ms.max():.1f} ms"
    )


def cpu_seconds(pid: int) -> float:
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def drive(kind: str, log: Path, variables: dict[str, str]) -> None:
    # Not the script in scripts/nodes, which blocks signals that 0.1.0 would never unblock.
    node = f"from bagbridge.nodes import main; main('{kind}_driver')"
    command = [sys.executable, "-c", node, "--ros-args", "-p", "host:=127.0.0.1"]
    with subprocess.Popen([*command, "--log-level", "error"], env=os.environ | variables) as driver:
        time.sleep(DISCOVERY_S)
        began, spent = time.monotonic(), cpu_seconds(driver.pid)
        subprocess.run([*BAGBRIDGE, "simulate", log], check=True, stdout=subprocess.DEVNULL)
        share = (cpu_seconds(driver.pid) - spent) / (time.monotonic() - began)
        time.sleep(LAST_CLOUD_S)
        driver.terminate()
    print(f"  {share:.1%} of one core")


def main() -> None:
    os.environ.update(ISOLATION)
    with tempfile.TemporaryDirectory(dir="/var/tmp") as folder:
        log = Path(folder) / "log"
        for module, rate in (("koblenz", 1), ("livox", 10)):
            generate(module, log, str(PLAYED_S * rate))
            print(f"Playing {module} at {rate} times real time:", flush=True)
            with counted(log):
                subprocess.run([sys.executable, __file__, log, str(rate)], check=True)
        release = first_release(Path(folder))
        versions = {"this version": {}} | ({"0.1.0": release} if release else {})
        for module, kind, topic in (
            ("livox", "livox", "/livox/lidar"),
            ("koblenz", "velodyne", "/velodyne_points"),
        ):
            generate(module, log, str(DRIVEN_S))
            for version, variables in versions.items():
                print(f"Driving a simulated {kind} for {DRIVEN_S} s with {version}:", flush=True)
                with counted(log, topic):
                    drive(kind, log, variables)


if __name__ == "__main__":
    tune_process()
    if sys.argv[1:]:
        play(Path(sys.argv[1]), float(sys.argv[2]))
    else:
        main()
