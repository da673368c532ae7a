"""Sends each message to the mapper of its type, with its time of measurement."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import partial
from typing import NamedTuple

from bagbridge.formats.ibeo.protocol import ntp
from bagbridge.formats.ibeo.protocol.commands import REPLY
from bagbridge.formats.ibeo.protocol.framing import Frame, swallowed_by
from bagbridge.formats.ibeo.records.cursor import Fields
from bagbridge.formats.ibeo.records.decoding import decode
from bagbridge.formats.ibeo.topics import diagnostics, navigation, passthrough, road
from bagbridge.formats.ibeo.topics.context import Context, Decoded
from bagbridge.formats.ibeo.topics.images import image_items
from bagbridge.formats.ibeo.topics.local_map import LocalMap
from bagbridge.formats.ibeo.topics.measurements import measurement_items
from bagbridge.formats.ibeo.topics.metadata import NOTES, beam_tilt_in
from bagbridge.formats.ibeo.topics.objects import ObjectLists
from bagbridge.formats.ibeo.topics.scans import Scans
from bagbridge.formats.ibeo.topics.vehicle import Vehicle
from bagbridge.options import Options
from bagbridge.support.errors import DamageError
from bagbridge.support.report import Report
from bagbridge.timeline.clock import PayloadClocks
from bagbridge.timeline.events import Item

Handler = Callable[[Decoded], Iterator[Item]]


class Unstamped(NamedTuple):
    """A decoded message, and the reading of its sender's clock when it was sent."""

    frame: Frame
    fields: Fields | None
    sent: int


class IbeoMapper:
    """Serves files, captures and live sensors, which differ only in how they place `sent`."""

    def __init__(self, options: Options, report: Report) -> None:
        self.context = Context(options, report)
        self._scans = Scans(self.context)
        self._handlers = _handlers(self.context, self._scans)
        self._counts: dict[str, int] = report.details.setdefault("data_types", {})
        self._payload_clocks = PayloadClocks()

    def look_ahead(self, frames: Iterable[Frame]) -> None:
        """Learn the beam tilt from messages that are yet to be mapped.

        A sensor that is measuring sends scans before it answers the question for its tilt.
        """
        for frame in frames:
            if frame.data_type == REPLY and frame.device_id not in self.context.beam_tilts:
                with suppress(DamageError):
                    self._note_tilt(frame, decode(frame) or {})

    def finish(self) -> list[Item]:
        """Return what was held back for messages that will no longer come."""
        return list(self._scans.finish())

    def decoded(self, frames: Iterable[Frame], may_salvage: bool = True) -> Iterator[Unstamped]:
        """Yield the messages that belong on a topic, and note the others."""
        for frame in frames:
            name = f"0x{frame.data_type:04x}"
            self._counts[name] = self._counts.get(name, 0) + 1
            try:
                fields = decode(frame)
            except DamageError as error:
                inner = swallowed_by(frame, self.context.report.lose) if may_salvage else []
                self._lose(frame, error, inner[0].offset - frame.offset if inner else frame.size)
                yield from self.decoded(inner, may_salvage=False)
                continue
            if fields is not None and frame.data_type in NOTES:
                NOTES[frame.data_type](self.context, fields)
                self._note_tilt(frame, fields)
            else:
                sent = ntp.reading(frame.ntp)
                yield Unstamped(frame, fields, sent if sent >= 0 else _measured(fields))

    def items(self, message: Unstamped, sent_ns: int) -> list[Item]:
        """Map a message, given the log time of its `sent`."""
        frame, fields, sent = message
        measured, source = _measured(fields), (frame.data_type, frame.device_id)
        time_ns = self._payload_clocks.place(source, measured, sent, sent_ns)
        decoded = Decoded(frame, fields or {}, time_ns, measured if measured >= 0 else sent)
        items: list[Item] = []
        try:
            if fields is None:
                items.extend(passthrough.unknown_items(self.context, decoded))
            else:
                items.extend(self._handlers[frame.data_type](decoded))
        except DamageError as error:
            self._lose(frame, error, frame.size)
        return items

    def _note_tilt(self, frame: Frame, fields: Fields) -> None:
        if frame.data_type == REPLY and (tilt := beam_tilt_in(fields)) is not None:
            self.context.beam_tilts[frame.device_id] = tilt

    def _lose(self, frame: Frame, error: DamageError, size: int) -> None:
        reason = f"a message of type 0x{frame.data_type:04x} {error}"
        self.context.report.lose(frame.offset, size, reason)


def _measured(fields: Fields | None) -> int:
    return ntp.reading(fields.get("time", 0)) if fields else ntp.NO_READING


def _handlers(context: Context, scans: Scans) -> dict[int, Handler]:
    world, health = LocalMap(context), diagnostics.ScannerHealth()
    groups: dict[tuple[int, ...], Handler] = {
        (0x2202,): scans.lux,
        (0x2204, 0x2205, 0x2209): scans.ecu,
        (0x2221, 0x2225, 0x2280, 0x2281, 0x2290, 0x2291): ObjectLists(context).items,
        (0x2403,): partial(image_items, context),
        (0x2604, 0x9001): partial(navigation.position_items, context, world),
        (0x9000,): partial(navigation.time_items, context),
        (0x2805, 0x2806, 0x2807, 0x2808, 0x9002): Vehicle(context).items,
        (0x2030,): health.fault_items,
        (0x7100,): health.info_items,
        (0x6700, 0x6701, 0x6705): diagnostics.monitoring_items,
        tuple(diagnostics.LOG_LEVELS): diagnostics.trace_items,
        (0x7510,): partial(road.plane_items, context, world),
        (0x6970,): partial(road.lane_items, context, world),
        (0x2821,): partial(measurement_items, context),
        (0x1002,): passthrough.can_items,
        (0x4001,): passthrough.association_items,
    }
    return {data_type: handler for types, handler in groups.items() for data_type in types}
