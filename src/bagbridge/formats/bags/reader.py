"""Reads a bag as a log. Its bag times are the log's times, and no clock is mended."""

from collections.abc import Iterator
from functools import partial
from itertools import chain

from bagbridge.formats.bags.bag import Bag
from bagbridge.formats.bags.channels import Channel, Channels
from bagbridge.formats.bags.frames import StaticTransforms
from bagbridge.formats.bags.lookahead import VELODYNE_SCAN, Lookahead, VelodyneClouds
from bagbridge.formats.bags.storage import Storage, Stored
from bagbridge.formats.file import InputFile
from bagbridge.formats.reader import Reader
from bagbridge.messages.stamp import Stamp
from bagbridge.messages.standard import Transform
from bagbridge.messages.topic import TF_STATIC, Latch
from bagbridge.messages.types import Cdr
from bagbridge.options import Options
from bagbridge.options.common import FRAMES, IMAGES, QOS_DEPTH, SPLIT_DURATION, SPLIT_SIZE
from bagbridge.support.errors import DamageError
from bagbridge.timeline.events import DateReference, Item, Mount, Request

# The new bag says these of its own making.
PROVENANCE = ("bagbridge_version", "source_", "time_source", "options", "skipped", "losses")
INTERRUPTED = "interrupted"


class BagReader(Reader):
    """Passes every topic on, and adds clouds for Velodyne packets that have none."""

    format = "bag"
    disorder_ns = 0

    def __init__(self, file: InputFile, options: Options) -> None:
        super().__init__(file, options)
        self._bag = Bag(file, self.report)
        self._channels = Channels(options, self.report, self._bag.unpacked)
        self._velodynes: dict[str, VelodyneClouds | None] = {}
        self._has_skipped = False
        # A publisher or a bag's later file offers only the latest message of /tf_static.
        is_split = bool({SPLIT_SIZE.name, SPLIT_DURATION.name} & options.given.keys())
        self._keeps_one_static = is_split or QOS_DEPTH in options

    def date_reference(self) -> DateReference:
        return DateReference(0, 0, "bag's own times")

    def progress(self) -> float:
        return self._bag.progress()

    def without_data(self) -> str:
        cause = next(iter(self.report.warnings), "Check that the recording worked.")
        return f"is a bag with no ROS messages. {cause}"

    def events(self, request: Request) -> Iterator[Item]:
        statics = StaticTransforms(as_mounts=not request.is_alone or bool(self.options[FRAMES]))
        count = 0
        for storage in self._bag.storages():
            for stored in self._from_resume_on(storage, request):
                if not count:
                    self._describe(storage)
                    yield from self._first_mounts(self._lookahead(storage, stored), statics)
                count += 1
                channel = self._channels.of(stored.connection)
                if channel is None:
                    self.report.count("messages that ROS 2 cannot carry")
                elif channel.topic is TF_STATIC:
                    yield from self._static_items(channel, stored, statics, request)
                else:
                    yield from self._events(storage, channel, stored)
        missing = self._bag.listed_messages - count
        if missing > 0 and not (self._has_skipped or self.report.losses):
            self.report.lose(0, 0, f"metadata.yaml lists {missing:,} more messages than there are")

    def _from_resume_on(self, storage: Storage, request: Request) -> Iterator[Stored]:
        """Read in order. To skip ahead, ask the index for the latched topics alone."""
        given_until_ns, messages = -1, storage.messages(storage.connections)
        while stored := next(messages, None):
            resume_ns = request.resume_ns
            if resume_ns is not None and given_until_ns < stored.time_ns < resume_ns:
                latched = [
                    each
                    for each in storage.connections
                    if (channel := self._channels.of(each))
                    and channel.topic.latch is not Latch.NONE
                ]
                self._has_skipped, given_until_ns = True, resume_ns
                messages = chain(
                    storage.messages(latched, stored.time_ns, resume_ns),
                    storage.messages(storage.connections, resume_ns),
                )
            else:
                given_until_ns = max(given_until_ns, stored.time_ns)
                yield stored

    def _events(self, storage: Storage, channel: Channel, stored: Stored) -> Iterator[Item]:
        event = self._channels.event(channel, stored)
        yield event
        if channel.type.name == VELODYNE_SCAN:
            if channel.topic.name not in self._velodynes:
                lookahead = self._lookahead(storage, stored)
                found = lookahead.velodyne_clouds(channel, self.options, self.report)
                self._velodynes[channel.topic.name] = found
            if clouds := self._velodynes[channel.topic.name]:
                encode = partial(self._encode_velodyne, clouds, channel, stored)
                yield event._replace(topic=clouds.topic, encode=encode)

    def _encode_velodyne(
        self, clouds: VelodyneClouds, channel: Channel, stored: Stored, stamp: Stamp
    ) -> Cdr:
        data = self._channels.cdr(channel, stored)
        return clouds.decoder.encode(data, stamp.ns - stored.time_ns, stamp)

    def _static_items(
        self, channel: Channel, stored: Stored, statics: StaticTransforms, request: Request
    ) -> Iterator[Item]:
        event = self._channels.event(channel, stored)
        is_trimmed = request.resume_ns is not None and stored.time_ns < request.resume_ns
        try:
            data = self._channels.cdr(channel, stored)
            yield from statics.items(
                event, data, must_be_whole=is_trimmed or self._keeps_one_static
            )
        except DamageError as error:
            self.report.lose(event.offset, event.size, str(error))

    def _lookahead(self, storage: Storage, stored: Stored) -> Lookahead:
        return Lookahead(storage, self._channels, stored.time_ns)

    def _first_mounts(self, lookahead: Lookahead, statics: StaticTransforms) -> Iterator[Mount]:
        """Declare the frames, so that the user can name them and a viewer knows the top one."""
        self.static_transforms = lookahead.static_transforms()
        moving = lookahead.moving_transforms()
        yield from statics.mounts(self.static_transforms)
        yield from (Mount(each, moving=True) for each in moving)
        in_tree = {name for t in (*self.static_transforms, *moving) for name in (t.child, t.parent)}
        for frame in lookahead.cloud_frames():
            if frame not in in_tree:
                yield Mount(Transform(frame, parent=frame), moving=True)

    def _describe(self, storage: Storage) -> None:
        metadata, report = self._bag.metadata, self.report
        self.version = storage.kind
        channels = map(self._channels.of, storage.filled_connections())
        self.topic_names = {channel.topic.name for channel in channels if channel}
        files = self._bag.file_count
        facts = {"recorded with": metadata.get("ros_distro"), "files": files if files > 1 else None}
        report.details.update({name: str(value) for name, value in facts.items() if value})
        custom_data = metadata.get("custom_data")
        for key, value in custom_data.items() if isinstance(custom_data, dict) else ():
            if key == INTERRUPTED:
                report.warn("The bag holds only the start of its log. Convert that log again.")
            elif not str(key).startswith(PROVENANCE):
                report.custom_data[str(key)] = str(value)
        if IMAGES.name in self.options.given:
            report.warn("--images does nothing for a bag: its pictures pass as they are.")
