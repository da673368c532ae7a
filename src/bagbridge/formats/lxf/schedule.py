"""Works out when each picture is shown, and whether it can be decoded, without decoding it.

An I or P picture is stored before the B pictures that are shown before it. Together they make a
bundle. Whether headers give the time of decoding or of display, a bundle's headers hold the same
set of times, so its n-th picture on screen takes the n-th smallest.
"""

from collections.abc import Iterator
from typing import NamedTuple

from bagbridge.formats.lxf.coding import H264, PREDICTIVE, Coding
from bagbridge.formats.lxf.layouts import B_PICTURE, OPEN_I
from bagbridge.formats.lxf.scanner import Packet
from bagbridge.support.report import Report

MAX_BUNDLE_PICTURES = 17  # H.264 reorders by 16 at most
ORDER_MODULUS = 1024


class Coded(NamedTuple):
    """One stored picture."""

    packet: Packet
    coding: Coding

    @property
    def is_entry_point(self) -> bool:
        """Whether a new decoder can start here."""
        is_key = self.coding.kind <= OPEN_I and bool(self.coding.sequence)
        return is_key or self.coding.codec not in PREDICTIVE


class Bundle(NamedTuple):
    """A reference picture and its B pictures.

    Attributes:
        number: Counts the bundles that can be decoded.
        entry: The number of the bundle from which a decoder must run to give this one.
        restarts: Whether it has nothing to do with the bundle before.
        coded: In the file's order, so the reference is first.
        follows_loss: Whether it is decoded although a picture that it may refer to is lost.
    """

    number: int
    entry: int
    restarts: bool
    coded: list[Coded]
    follows_loss: bool = False

    @property
    def coding(self) -> Coding:
        return self.coded[0].coding

    @property
    def is_key(self) -> bool:
        return self.coding.kind <= OPEN_I


class Slot(NamedTuple):
    """A moment on screen: that of the bundle's picture `place`. With no bundle it stays empty."""

    ticks: int
    packet: Packet
    bundle: Bundle | None = None
    place: int = 0


class Schedule:
    """Takes pictures in the file's order, and gives their slots in the order of display."""

    def __init__(self, report: Report, *, conceals: bool, resumes: bool) -> None:
        """With `resumes`, it starts amid a clip, and its first B pictures are not missed."""
        self._is_quiet = resumes
        self._report, self._conceals = report, conceals
        self._open: list[Coded] = []
        self._number = self._entry = 0
        self._sequence = b""
        self._previous: Coded | None = None  # the latest reference that can be decoded
        self._is_whole = True  # whether its bundle has all that later ones may refer to
        self._end = 0  # of the previous bundle

    def add(self, picture: Coded) -> Iterator[Slot]:
        joins = picture.coding.kind == B_PICTURE and len(self._open) < MAX_BUNDLE_PICTURES
        if self._open and not joins:
            yield from self._close(picture.packet.losses > self._open[0].packet.losses)
        self._open.append(picture)

    def flush(self) -> Iterator[Slot]:
        if self._open:
            yield from self._close(in_doubt=True)

    def _close(self, in_doubt: bool) -> Iterator[Slot]:
        """`in_doubt` says that damage, or the end of the file, may have taken some pictures."""
        pictures, self._open = self._open, []
        reference = pictures[0]
        remains = self._what_remains(pictures) if in_doubt else None
        shown = remains or _in_display_order(pictures)
        own = {picture for _, picture in shown}
        follows, has_gap = self._continues(reference), self._has_gap(reference, shown[0][0])
        follows &= self._conceals or not has_gap
        coded = [picture for picture in pictures if picture in own]
        bundle = Bundle(self._number, self._entry, not follows, coded, follows and has_gap)
        if bundle.is_key and reference.coding.sequence:
            self._entry, self._sequence = bundle.number, reference.coding.sequence
        looks_back = not bundle.is_key or (reference.coding.kind == OPEN_I and len(shown) > 1)
        if not (looks_back and follows):
            bundle = bundle._replace(entry=self._entry)
        is_usable = follows or bundle.is_key
        self._number += is_usable
        # H.264's B pictures may be references too.
        self._is_whole = not (remains and reference.coding.codec == H264)
        self._previous = reference if is_usable else None
        self._end = shown[-1][0] + reference.packet.duration
        for place, (ticks, picture) in enumerate(shown):
            if follows or not looks_back or (is_usable and picture is reference):
                yield Slot(ticks, picture.packet, bundle, place)
            else:
                yield self._empty(ticks, picture.packet)
        yield from (self._empty(p.packet.start, p.packet) for p in pictures if p not in own)
        self._is_quiet = False

    def _continues(self, reference: Coded) -> bool:
        """Say whether this bundle belongs to the same coded stream as the one before."""
        previous, coding = self._previous, reference.coding
        if previous is None or previous.coding.codec != coding.codec:
            return False
        if previous.packet.clip != reference.packet.clip:
            return False
        return coding.kind > OPEN_I or coding.sequence in (b"", self._sequence)

    def _has_gap(self, reference: Coded, start: int) -> bool:
        """Say whether a picture that this bundle may refer to is lost."""
        if self._previous is None or not self._is_whole:
            return True
        has_damage = self._previous.packet.losses != reference.packet.losses
        return has_damage and not _meet(start, self._end, reference)

    def _what_remains(self, pictures: list[Coded]) -> list[tuple[int, Coded]] | None:
        """Place the pictures of a bundle that may have gaps, or B pictures of a lost reference."""
        reference, step = pictures[0], pictures[0].packet.duration
        places = self._places(pictures)
        if places is None:
            times = [picture.packet.start for picture in pictures]
            is_one_bundle = times[0] == max(times) or times == sorted(times)
            if is_one_bundle and _meet(max(times) - min(times), (len(times) - 1) * step, reference):
                return None
            return _in_display_order(
                [p for p in pictures if p.packet.losses == reference.packet.losses]
            )
        last, start = places.pop(reference), reference.packet.start
        own = {
            place: picture
            for picture, place in places.items()
            if place < last and abs(picture.packet.start - start) < (last + 0.5) * step
        }
        if any(p.packet.start < start for p in own.values()) or (
            not own and _meet(start - last * step, self._end, reference)
        ):
            start -= last * step  # the headers give times of display
        return [(start + place * step, p) for place, p in sorted((own | {last: reference}).items())]

    def _places(self, pictures: list[Coded]) -> dict[Coded, int] | None:
        """Return each picture's place on screen within its bundle, which only MPEG states."""
        before = self._previous.coding.order if self._previous else None
        if pictures[0].coding.opens_group:
            before = -1
        if before is None:
            return None
        places = {
            picture: (picture.coding.order - before - 1) % ORDER_MODULUS
            for picture in pictures
            if picture.coding.order is not None
        }
        return places if places.get(pictures[0], ORDER_MODULUS) < MAX_BUNDLE_PICTURES else None

    def _empty(self, ticks: int, packet: Packet) -> Slot:
        if self._is_quiet:
            return Slot(ticks, packet)
        if packet.losses:
            cure = "" if self._conceals else "; --conceal keeps most such pictures"
            reason = f"a picture depends on one that is lost{cure}"
            self._report.lose(packet.offset, packet.size, reason)
        else:
            self._report.count("pictures that depend on others before the clip's start")
        return Slot(ticks, packet)


def _in_display_order(pictures: list[Coded]) -> list[tuple[int, Coded]]:
    reference, *others = pictures
    if all(other.packet.start < reference.packet.start for other in others):
        others.sort(key=lambda other: other.packet.start)
    times = sorted(picture.packet.start for picture in pictures)
    return list(zip(times, [*others, reference], strict=True))


def _meet(ticks: int, other_ticks: int, picture: Coded) -> bool:
    return 2 * abs(ticks - other_ticks) < picture.packet.duration
