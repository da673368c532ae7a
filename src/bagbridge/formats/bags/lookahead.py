"""What a bag's first seconds tell before any event is given: its frames, and its Velodynes."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import islice
from typing import TYPE_CHECKING, NamedTuple

from bagbridge.clouds.cloud import is_cloud, read_cloud
from bagbridge.clouds.layouts import cloud_type
from bagbridge.formats.bags.channels import Channel, Channels
from bagbridge.formats.bags.frames import transforms_in
from bagbridge.formats.bags.storage import Storage
from bagbridge.messages.standard import Transform
from bagbridge.messages.topic import TF, TF_STATIC, Topic
from bagbridge.messages.types import Cdr
from bagbridge.options import Options
from bagbridge.options.common import LAYOUT
from bagbridge.support.errors import DamageError
from bagbridge.support.report import Report
from bagbridge.support.units import SECOND

if TYPE_CHECKING:
    from bagbridge.formats.bags.velodyne import ScanDecoder

VELODYNE_SCAN = "velodyne_msgs/msg/VelodyneScan"

LONG_LOOK, SHORT_LOOK = 30 * SECOND, 2 * SECOND
MAX_MESSAGES = 500


class VelodyneClouds(NamedTuple):
    """The topic that is added for one of Velodyne packets, and its decoder."""

    topic: Topic
    decoder: "ScanDecoder"


class Lookahead:
    """Reads single topics through the index. Damage is left for the real pass to report."""

    def __init__(self, storage: Storage, channels: Channels, start_ns: int) -> None:
        self._storage, self._channels, self._start_ns = storage, channels, start_ns

    def static_transforms(self) -> list[Transform]:
        return self._transforms(TF_STATIC, LONG_LOOK)

    def moving_transforms(self) -> list[Transform]:
        return self._transforms(TF, SHORT_LOOK)

    def cloud_frames(self) -> list[str]:
        frames = []
        for own in filter(lambda each: is_cloud(each.type.name), self._all_channels()):
            for data in islice(self._messages(own.__eq__, SHORT_LOOK), 1):
                with suppress(DamageError):
                    frames.append(read_cloud(data, own.type.name).frame.removeprefix("/"))
        return list(filter(None, frames))

    def velodyne_clouds(
        self, channel: Channel, options: Options, report: Report
    ) -> VelodyneClouds | None:
        """Return None if the bag has this sensor's clouds already, or no packet is usable."""
        from bagbridge.formats.bags.velodyne import scan_decoder  # loads a large library

        start, packets, end = channel.topic.name.rpartition("packets")
        name = f"{start}points{end}" if packets else f"{end}_points"
        if any(each.topic.name == name for each in self._all_channels()):
            return None
        decoder = scan_decoder(self._messages(channel.__eq__, LONG_LOOK), options, report)
        if decoder is None:
            report.warn(f"{channel.topic.name} gives no clouds: it holds no Velodyne data packets.")
            return None
        return VelodyneClouds(Topic(name, cloud_type(options[LAYOUT])), decoder)

    def _transforms(self, topic: Topic, span_ns: int) -> list[Transform]:
        """Return the first pose of each frame."""
        firsts: dict[str, Transform] = {}
        for data in self._messages(lambda channel: channel.topic is topic, span_ns):
            with suppress(DamageError):
                for transform in transforms_in(data):
                    firsts.setdefault(transform.child, transform)
        return list(firsts.values())

    def _all_channels(self) -> list[Channel]:
        return list(filter(None, map(self._channels.of, self._storage.filled_connections())))

    def _messages(self, is_wanted: Callable[[Channel], bool], span_ns: int) -> Iterator[Cdr]:
        channels = {each.id: self._channels.of(each) for each in self._storage.connections}
        wanted = [
            c for c in self._storage.connections if (own := channels[c.id]) and is_wanted(own)
        ]
        messages = self._storage.messages(wanted, self._start_ns, self._start_ns + span_ns)
        for stored in islice(messages, MAX_MESSAGES):
            if channel := channels[stored.connection.id]:
                with suppress(DamageError):
                    yield self._channels.cdr(channel, stored)
