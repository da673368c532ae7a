"""What the cloud stage is asked to do. A node keeps one, and changes its filters while it runs."""

from fnmatch import fnmatchcase
from typing import Any

from bagbridge.clouds import options as declared
from bagbridge.clouds.filters import Filters
from bagbridge.messages.topic import Latch, Topic
from bagbridge.options import Options
from bagbridge.options.common import LAYOUT
from bagbridge.support.errors import UsageError


class CloudSettings:
    """Outlives a pass over a log, so that a seek or a loop keeps what the user has set.

    Attributes:
        filters: Replaced whole by `change`, so any thread may read it.
        scan_topics: The LaserScan topic for each cloud topic, as they are handed out.
        lidar_numbers: Each cloud topic's number in the merged cloud, likewise.
    """

    def __init__(self, options: Options, *, changeable: bool = False) -> None:
        self.options, self.is_changeable = options, changeable
        values = {option.name: options[option] for option in declared.FILTER_OPTIONS}
        self.filters = _checked(Filters(**values))
        self.scan_topics: dict[str, str] = {}
        self.lidar_numbers: dict[str, int] = {}
        self.layout = options[LAYOUT]
        self.box_frame = options[declared.BOX_FRAME]
        self.merges, self.deskews = options[declared.MERGE_CLOUDS], options[declared.DESKEW]
        self.scans = any(option.name in options.given for option in declared.SCAN_OPTIONS)
        self.joins_maps = declared.SINGLE_MAP.name in options.given  # no driver has it

    @property
    def adds_topics(self) -> bool:
        return self.merges or self.deskews or self.scans

    @property
    def needs_poses(self) -> bool:
        return self.adds_topics or bool(self.box_frame)

    @property
    def has_work(self) -> bool:
        """Whether the stage will look at points, so that `info` must let them be decoded too."""
        return self.filters.are_on or self.needs_poses or self.joins_maps

    def change(self, name: str, value: Any) -> None:
        """Take the checked value of one of `FILTER_OPTIONS`, or raise the reason why not."""
        self.filters = _checked(self.filters._replace(**{name: value}))

    def selects(self, *names: str) -> bool:
        """Say whether `--cloud-topics` includes a topic that goes by these names."""
        globs = self.options[declared.CLOUD_TOPICS]
        spellings = [spelling for name in names for spelling in (name, name[1:])]
        return not globs or any(fnmatchcase(name, glob) for name in spellings for glob in globs)

    def is_scan(self, topic: Topic) -> bool:
        """Say whether a selected cloud topic is a lidar's, from which further topics are made."""
        is_named = bool(self.options[declared.CLOUD_TOPICS])
        return topic.latch is Latch.NONE and (is_named or not declared.is_derived(topic.name))


def _checked(filters: Filters) -> Filters:
    if filters.min_range and filters.max_range and filters.min_range >= filters.max_range:
        raise UsageError(
            f"min_range ({filters.min_range:g}) must be less than max_range "
            f"({filters.max_range:g}), or no point is left."
        )
    return filters
