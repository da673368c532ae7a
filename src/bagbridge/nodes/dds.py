"""Fast DDS settings for large messages, for users who have none of their own."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from bagbridge.support.units import MIB

# The default segment of 0.5 MiB overflows with one cloud, and best-effort subscribers lose it.
SEGMENT_BYTES = 32 * MIB
SHARED_MEMORY = Path("/dev/shm")  # where Fast DDS puts its segments
MAX_SHARE_OF_FREE_MEMORY = 0.5  # a container has only 64 MiB by default
# The heartbeat makes a reliable subscriber ask for what it has missed. The default is 3 s.
HEARTBEAT_NS = 20_000_000
# By default a node announces itself for 0.5 s and then every 3 s, which is how late RViz, starting
# just after it, would get /tf. This goes on for 10 s.
ANNOUNCEMENTS, ANNOUNCEMENT_NS = 50, 200_000_000

USERS_VARIABLES = (
    "FASTRTPS_DEFAULT_PROFILES_FILE",
    "FASTDDS_DEFAULT_PROFILES_FILE",
    "FASTDDS_BUILTIN_TRANSPORTS",
    "RMW_FASTRTPS_USE_QOS_FROM_XML",
)
USERS_FILES = ("DEFAULT_FASTRTPS_PROFILES.xml", "DEFAULT_FASTDDS_PROFILES.xml")

# This only adds a transport within the machine. ROS still sets up the network's, so other machines
# stay reachable, and the discovery range stays what the user has set.
PROFILE = """\
<?xml version="1.0" encoding="UTF-8"?>
<profiles xmlns="http://www.eprosima.com">
  <transport_descriptors>
    <transport_descriptor>
      <transport_id>large_segment</transport_id>
      <type>SHM</type>
      <segment_size>{segment_bytes}</segment_size>
    </transport_descriptor>
  </transport_descriptors>
  <participant profile_name="bagbridge" is_default_profile="true">
    <rtps>
      <userTransports><transport_id>large_segment</transport_id></userTransports>
      <builtin><discovery_config><initialAnnouncements>
        <count>{announcements}</count><period><sec>0</sec><nanosec>{announcement_ns}</nanosec></period>
      </initialAnnouncements></discovery_config></builtin>
    </rtps>
  </participant>
  <data_writer profile_name="bagbridge" is_default_profile="true">
    <times><{heartbeat}><sec>0</sec><nanosec>{heartbeat_ns}</nanosec></{heartbeat}></times>
  </data_writer>
</profiles>
"""


def profile(major_version: int, segment_bytes: int = SEGMENT_BYTES) -> str:
    heartbeat = "heartbeat_period" if major_version >= 3 else "heartbeatPeriod"
    return PROFILE.format(
        segment_bytes=segment_bytes,
        heartbeat=heartbeat,
        heartbeat_ns=HEARTBEAT_NS,
        announcements=ANNOUNCEMENTS,
        announcement_ns=ANNOUNCEMENT_NS,
    )


@contextmanager
def fast_dds_defaults() -> Iterator[None]:
    """Wrap the creation of the first node, which is when Fast DDS reads its profile.

    rclpy must have been initialised, so that the middleware is loaded.
    """
    with ExitStack() as stack:
        # Without shared memory or a temporary folder, the node still works on the defaults.
        with suppress(OSError):
            if not _user_has_settings() and (version := _fast_dds_version()):
                room = int(shutil.disk_usage(SHARED_MEMORY).free * MAX_SHARE_OF_FREE_MEMORY)
                file = stack.enter_context(tempfile.NamedTemporaryFile("w", suffix=".xml"))
                file.write(profile(version, max(min(SEGMENT_BYTES, room), MIB // 2)))
                file.flush()
                variable = f"{'FASTDDS' if version >= 3 else 'FASTRTPS'}_DEFAULT_PROFILES_FILE"
                os.environ[variable] = file.name
                stack.callback(os.environ.pop, variable)
        yield


def _user_has_settings() -> bool:
    return any(map(os.environ.get, USERS_VARIABLES)) or any(Path(n).exists() for n in USERS_FILES)


def _fast_dds_version() -> int | None:
    """Return the major version that is loaded, or None for another middleware."""
    libraries = Path("/proc/self/maps").read_text(errors="replace")
    if "librmw_fastrtps" not in libraries:
        return None
    return 3 if "/libfastdds" in libraries else 2
