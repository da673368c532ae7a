"""The flexible resolution of an LD-MRS: up to eight sectors, each with its own angular step."""

from itertools import pairwise

from bagbridge.formats.ibeo.protocol.parameter import TICKS_PER_DEGREE, Parameter, Value
from bagbridge.options import parsers

Sectors = tuple[tuple[int, int], ...]  # the start and the step of each, in ticks

MAX_SECTORS, MAX_SHOTS, MAX_FINEST_TICKS = 8, 440, 20 * TICKS_PER_DEGREE
STEPS = (4, 8, 16, 32)

# The codes of parameter 0x7000, which holds the reason for the last refusal.
TOO_MANY_SHOTS, TOO_FINE, WRONG_FREQUENCY, OVERLAP, NOT_IDLE, WRONG_STEP, WRONG_COUNT = range(
    0x6C, 0x73
)
REASONS = {
    TOO_MANY_SHOTS: f"a scan has at most {MAX_SHOTS} shots, so choose larger steps",
    TOO_FINE: "the sectors with a step of 0.125 can cover 20 degrees at most",
    WRONG_FREQUENCY: "flexible resolution needs scan_frequency 12.5",
    OVERLAP: "each sector must start at a smaller angle than the one before",
    NOT_IDLE: "it still scans with its old sectors, so stop it first",
    WRONG_STEP: "a step is 0.125, 0.25, 0.5 or 1 degree",
    WRONG_COUNT: f"there can be 1 to {MAX_SECTORS} sectors",
}


class SectorList(Parameter):
    """Parameters 0x4000 to 0x4010 as one setting, such as `50/1,20/0.25,-20/1`."""

    @property
    def valid(self) -> str:
        return "START/STEP in degrees for each sector, from left to right, as in 50/1,20/0.25,-20/1"

    def checked(self, given: object) -> Sectors:
        try:
            sectors = tuple(map(_sector, parsers.words(given)))
        except ValueError:
            raise ValueError(f"give {self.valid}. A start lies from 50 to -59.9.") from None
        if code := refusal_of(sectors):
            raise ValueError(f"{REASONS[code]}.")
        return sectors

    def from_wire(self, raw: Sectors) -> Value:
        words = ("/".join(f"{ticks / TICKS_PER_DEGREE:g}" for ticks in each) for each in raw)
        return ",".join(words) or "none"


def refusal_of(sectors: Sectors, end_ticks: int | None = None) -> int | None:
    """Return why a sensor would refuse these. Without the scan's end, the last sector is empty."""
    if not 0 < len(sectors) <= MAX_SECTORS:
        return WRONG_COUNT
    if any(step not in STEPS for _, step in sectors):
        return WRONG_STEP
    starts = [start for start, _ in sectors]
    if any(left <= right for left, right in pairwise(starts)):
        return OVERLAP
    ends = [*starts[1:], starts[-1] if end_ticks is None else min(end_ticks, starts[-1])]
    spans = [(start - end, step) for (start, step), end in zip(sectors, ends, strict=True)]
    if sum(span for span, step in spans if step == STEPS[0]) > MAX_FINEST_TICKS:
        return TOO_FINE
    return TOO_MANY_SHOTS if sum(span / step for span, step in spans) > MAX_SHOTS else None


def _sector(text: str) -> tuple[int, int]:
    start, step = text.split("/")
    even_ticks = 2 * round(parsers.number(-59.95, 50)(start) * TICKS_PER_DEGREE / 2)
    step_ticks = parsers.number(0, 360)(step) * TICKS_PER_DEGREE
    return even_ticks, int(step_ticks) if step_ticks.is_integer() else 0
