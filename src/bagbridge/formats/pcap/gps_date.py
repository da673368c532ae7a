"""Chooses between the date of a Velodyne's GPS receiver and that of the recorder's clock."""

from bagbridge.support.report import Report
from bagbridge.support.units import HOUR, SECOND
from bagbridge.timeline.events import DateReference

ROLLOVER = 1024 * 7 * 24 * HOUR  # GPS counts weeks in ten bits, and old receivers lose track
NOTABLE_DIFFERENCE = SECOND // 2


def better_date(
    gps: DateReference, captured: DateReference | None, report: Report
) -> DateReference:
    if captured is None:
        return gps
    behind_ns = (captured.unix_ns - captured.log_ns) - (gps.unix_ns - gps.log_ns)
    if abs(behind_ns - ROLLOVER) < 24 * HOUR:
        report.warn(
            "The GPS receiver's date is 1024 weeks behind. The stamps are corrected, and "
            "/gps/time_reference is not. Update the receiver's firmware."
        )
        return gps._replace(unix_ns=gps.unix_ns + ROLLOVER)
    if abs(behind_ns) > NOTABLE_DIFFERENCE:
        report.warn(
            f"The recorder's clock is {behind_ns / SECOND:+.1f} s from GPS time, which dates the "
            "capture. To match other recordings of that computer, give --time-offset."
        )
    return gps
