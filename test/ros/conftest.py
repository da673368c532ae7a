import os
import signal

import pytest

# Linux leaves the ports of domains up to 101 alone. Each worker of a run gets another.
WORKER = int(os.environ.get("PYTEST_XDIST_WORKER", "gw0")[2:])
RUN = os.getppid() if "PYTEST_XDIST_WORKER" in os.environ else os.getpid()
os.environ["ROS_DOMAIN_ID"] = str(20 + (RUN + WORKER) % 80)
os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
if os.environ.get("ROS_DISTRO") == "humble":
    os.environ["ROS_LOCALHOST_ONLY"] = "1"

# A shell's background job ignores SIGINT, and `ros2 launch` would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture
def probe():
    from support.ros import Probe

    made = Probe()
    yield made
    made.close()


@pytest.fixture
def started():
    """Return a function that starts a command, which ends with the test at the latest."""
    from support.ros import Process

    processes = []

    def start(*command, **popen):
        processes.append(Process(command, **popen))
        return processes[-1]

    yield start
    for process in processes:
        process.kill()
        print(process.output)  # noqa: T201 - pytest shows it if the test fails


@pytest.fixture
def node(started):
    """Return a function that starts one of our nodes as `ros2 run` would."""
    from support.ros import executable

    def start(name, **parameters):
        pairs = (f"{key}:={value}" for key, value in parameters.items())
        return started(executable(name), "--ros-args", *(w for pair in pairs for w in ("-p", pair)))

    return start
