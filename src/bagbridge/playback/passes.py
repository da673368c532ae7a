"""Opens the logs for each pass over them, and logs what the readers have found."""

from bagbridge import playback
from bagbridge.clouds.settings import CloudSettings
from bagbridge.messages.sink import Sink
from bagbridge.options import Options
from bagbridge.options.common import START
from bagbridge.pipeline.inputs import SeekIndex
from bagbridge.pipeline.run import Run
from bagbridge.pipeline.summary import notices


class Passes:
    """The first pass is opened at once, so that a bad file fails before anything is played.

    Attributes:
        start_ns: The bag time at which the log, as trimmed, begins.
        exit_code: As `convert` would have it for what has been read.
        clouds: The filters, which every pass shares.
    """

    def __init__(self, options: Options, sink: Sink) -> None:
        self._options, self._sink = options, sink
        self._index: SeekIndex = {}
        self.clouds = CloudSettings(options, changeable=True)
        self._latest = self._open()
        self._unused = [self._latest]
        self._told: set[str] = set()
        self.start_ns = (self._latest.timeline.start_ns or 0) + options[START]
        self.exit_code = 0

    def next_run(self) -> Run:
        try:
            return self._unused.pop()  # atomic, since a seek may start a second reading thread
        except IndexError:
            self.tell_findings()
            run = self._latest = self._open()
            return run

    def tell_findings(self) -> None:
        """Log each warning and loss once, however often the log is read."""
        for summary in self._latest.summaries():
            self.exit_code = max(self.exit_code, summary.exit_code)
            for line in notices(summary):
                if line not in self._told:
                    self._told.add(line)
                    self._sink.warn(line)

    def _open(self) -> Run:
        paths = playback.logs_to_play(self._options)
        return Run(paths, self._options, index=self._index, clouds=self.clouds)
