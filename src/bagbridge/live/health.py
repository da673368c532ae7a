"""A driver's own diagnostics: connection, rate, age of the stamps, losses and silence."""

import time
from collections import Counter, deque
from collections.abc import Iterator, Mapping

from bagbridge.live.options import EXPECTED_RATE, TIME, TIME_OFFSET
from bagbridge.live.sensor import SILENT_AFTER_S, Link, Sensor
from bagbridge.messages.standard import Level, Status
from bagbridge.support.units import SECOND

LOSS_WORDS = ("lost", "gaps", "further losses")
MIN_WINDOW_S, WINDOW_S = 1.5, 5.0
RATE_TOLERANCE = 0.2
MAX_STAMP_LAG_S, MAX_STAMP_LEAD_S = 1.0, 0.2
COUNTS_TAI = (
    "The sensor's clock is about 37 s ahead of this computer's, so its PTP master counts TAI and "
    "not UTC. Set time_offset to -37."
)


class RateMeter:
    """Turns rising counts into rates over the last few seconds."""

    def __init__(self) -> None:
        self._samples: deque[tuple[float, Counter[str]]] = deque()
        self._was_paused = False

    def add(self, now_s: float, counts: Mapping[str, int], *, is_paused: bool) -> None:
        """A pause, and the second in which it ends, are no part of the rate after it."""
        if is_paused or self._was_paused:
            self._samples.clear()
        self._was_paused = is_paused
        self._samples.append((now_s, Counter(counts)))
        while len(self._samples) > 2 and now_s - self._samples[0][0] > WINDOW_S:
            self._samples.popleft()

    def rate(self, name: str) -> float:
        (_, first), (_, last) = self._samples[0], self._samples[-1]
        return (last[name] - first[name]) / max(self._span_s, 1e-3)

    def deviates(self, name: str, expected: float) -> bool:
        """A window's ends can add or drop one count, which matters for slow streams."""
        if self._span_s < MIN_WINDOW_S or not self._samples[0][1][name]:
            return False
        return abs(self.rate(name) - expected) > expected * RATE_TOLERANCE + 1 / self._span_s

    @property
    def _span_s(self) -> float:
        return self._samples[-1][0] - self._samples[0][0]


class Health:
    """Makes a DiagnosticStatus for each of a sensor's links. Call `statuses` regularly."""

    def __init__(self, sensor: Sensor) -> None:
        self._sensor = sensor
        self._began_s = time.monotonic()
        self._link_meters: dict[str, RateMeter] = {}
        self._cloud_meter = RateMeter()
        self._clouds: Counter[str] = Counter()
        self._ages_s: dict[str, float] = {}  # the least since the last status, by topic
        self._losses = self._dropped = 0

    def note_cloud(self, topic: str, stamp_ns: int) -> None:
        """Call this as a cloud is published."""
        age_s = (time.time_ns() - stamp_ns) / SECOND
        self._clouds[topic] += 1
        self._ages_s[topic] = min(age_s, self._ages_s.get(topic, age_s))

    def statuses(self) -> Iterator[Status]:
        sensor, now = self._sensor, time.monotonic()
        links = list(sensor.links.values())
        self._cloud_meter.add(now, self._clouds, is_paused=all(link.is_silent for link in links))
        shared: dict[str, object] = {}
        shared_problems = [*self._cloud_problems(shared), *self._loss_problems(shared)]
        for link in links:
            values: dict[str, object] = {"packets": link.received, "stamps": link.clock.source}
            problems = [*link.problems.values(), *self._rate_problems(link, now, values)]
            if link.clock.counts_tai(sensor.options[TIME_OFFSET]):
                values["time scale"] = "TAI"
                problems.insert(0, COUNTS_TAI)
            level, message = self._verdict(link, problems + shared_problems, now)
            name = f"{sensor.kind} driver: {link.name}"
            yield Status(level, name, message, link.name, values | link.values | shared)

    def _rate_problems(self, link: Link, now: float, values: dict[str, object]) -> Iterator[str]:
        meter = self._link_meters.setdefault(link.name, RateMeter())
        meter.add(now, dict(link.counts), is_paused=link.is_silent)
        values["packets per second"] = round(meter.rate("packets"))
        for unit, expected in list(link.expected.items()):
            values.setdefault(f"{unit} per second", round(meter.rate(unit), 1))
            values[f"expected {unit} per second"] = round(expected, 1)
            if meter.deviates(unit, expected):
                pace = "slow" if meter.rate(unit) < expected else "fast"
                yield f"The rate of {unit} is too {pace}. Check the sensor's settings and the link."

    def _cloud_problems(self, values: dict[str, object]) -> Iterator[str]:
        options, meter = self._sensor.options, self._cloud_meter
        ages_s, self._ages_s = self._ages_s, {}
        if expected := options[EXPECTED_RATE]:
            values["expected clouds per second"] = expected
        for topic in self._clouds:
            rate = meter.rate(topic)
            values[f"{topic}: clouds per second"] = round(rate, 1)
            if expected and meter.deviates(topic, expected):
                yield f"{topic} is not at the expected {expected:g} Hz. Check the sensor's speed."
            if (age_s := ages_s.get(topic)) is None:
                continue
            values[f"{topic}: stamp age in seconds"] = round(age_s, 3)
            # A stamp is the start of its scan, so it is one period old at best.
            is_old = rate > 0 and age_s > MAX_STAMP_LAG_S + 1 / rate
            if (is_old or age_s < -MAX_STAMP_LEAD_S) and options[TIME] != "sensor":
                yield (
                    f"The stamps of {topic} are {'old' if is_old else 'in the future'}. Check the "
                    "load and the clocks' synchronisation, or set time to host."
                )

    def _loss_problems(self, values: dict[str, object]) -> Iterator[str]:
        sensor = self._sensor
        counts, dropped = dict(sensor.report.counts), sensor.inbox.dropped
        damaged = len(sensor.report.losses)
        losses = damaged + sum(n for what, n in counts.items() if what.startswith(LOSS_WORDS))
        values.update({"dropped from the queue": dropped, "damaged stretches": damaged, **counts})
        if dropped > self._dropped:
            yield "Decoding or a subscriber is too slow, so data is dropped."
        if losses > self._losses:
            yield "Data is lost on its way here. Check the cable and net.core.rmem_max."
        self._losses, self._dropped = losses, dropped
        if sensor.recording:
            values["recording"] = sensor.recording.path
            if sensor.recording.error:
                yield str(sensor.recording.error)

    def _verdict(self, link: Link, problems: list[str], now: float) -> tuple[Level, str]:
        if link.is_silent and now - self._began_s < SILENT_AFTER_S:
            return Level.STALE, "Waiting for data."
        if link.is_silent:
            return Level.ERROR, link.trouble
        return (Level.WARN, " ".join(problems)) if problems else (Level.OK, "Receiving.")
