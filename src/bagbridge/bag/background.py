"""Moves a bag's writing to a thread of its own."""

from collections.abc import Mapping
from contextlib import suppress

from bagbridge.bag.writer import BagWriter
from bagbridge.messages.topic import Message
from bagbridge.support.job_thread import JobThread
from bagbridge.support.units import MIB

BATCH_BYTES = 4 * MIB
BATCH_MESSAGES = 2000
BATCHES_IN_FLIGHT = 2


class BackgroundWriter:
    """The disk works while the caller decodes, and Ctrl-C can never land in mid-record."""

    def __init__(self, writer: BagWriter) -> None:
        self._writer = writer
        self._thread = JobThread("bag writer")
        self._batch: list[Message] = []
        self._batch_bytes = 0

    def write(self, message: Message) -> None:
        self._batch.append(message)
        self._batch_bytes += len(message.data)
        if self._batch_bytes >= BATCH_BYTES or len(self._batch) >= BATCH_MESSAGES:
            self._hand_over(BATCHES_IN_FLIGHT)

    def close(self, custom_data: Mapping[str, str]) -> None:
        self._hand_over(0)
        self._thread.submit(self._writer.close, custom_data)
        self._thread.wait()
        self._thread.close()

    def abort(self) -> None:
        """Let go of the files, after an error that is already on its way to the caller."""
        with suppress(Exception):
            self._thread.submit(self._writer.abort)
        self._thread.close()

    def _hand_over(self, may_remain: int) -> None:
        batch, self._batch, self._batch_bytes = self._batch, [], 0
        self._thread.submit(self._write_all, batch)
        self._thread.wait(may_remain)

    def _write_all(self, batch: list[Message]) -> None:
        for message in batch:
            self._writer.write(message)
