"""Messages about the recording itself. They reach `info` and the bag's metadata, and no topic."""

import math
from collections.abc import Callable

from bagbridge.formats.ibeo.protocol import commands, parameters
from bagbridge.formats.ibeo.records.cursor import Fields
from bagbridge.formats.ibeo.topics.context import Context

MAX_LISTED_COMMANDS = 100
MAX_TILT = math.radians(10)
SOFTWARE = dict(enumerate(("undefined", "custom", "AppBase", "Evaluation Suite", "Laser View")))


def beam_tilt_in(reply: Fields) -> float | None:
    """Return the tilt in radians, if this is a sensor's credible answer to that question."""
    if reply.get("index") != parameters.BEAM_TILT.index:
        return None
    tilt = abs(float(parameters.BEAM_TILT.from_wire(reply["value"])))
    return tilt if tilt <= MAX_TILT else None


def _frame_end(context: Context, fields: Fields) -> None:
    frames = context.report.details.setdefault("frames", {"first": fields["frame_id"]})
    frames["last"] = fields["frame_id"]


def _trailer(context: Context, _fields: Fields) -> None:
    context.report.details["closed_properly"] = True


def _index(context: Context, fields: Fields) -> None:
    context.report.details["index"] = {
        "version": f"{fields['major']}.{fields['minor']}",
        "frames": fields["count"],
        "last_frame_ms": fields["last_ms"],
        "triggers": " ".join(f"0x{each:04x}" for each in fields["triggers"]["data_type"].tolist()),
    }


def _metadata(context: Context, fields: Fields) -> None:
    for element in fields["elements"]:
        facts = {key: value for key, value in element.items() if key not in ("type", "time")}
        if "software" in facts:
            number, name = facts["version"], SOFTWARE.get(facts["software"], "unknown")
            version = f"{number // 10**6}.{number // 1000 % 1000}.{number % 1000}"
            facts = {
                f"{name} version".lower().replace(" ", "_"): f"{version} {facts['build']}".strip()
            }
        context.report.details.update(facts)
        context.report.custom_data.update({f"ibeo_{key}": str(v) for key, v in facts.items()})


def _command(context: Context, fields: Fields) -> None:
    _list(context, "commands", fields)


def _reply(context: Context, fields: Fields) -> None:
    if "firmware" in fields:
        context.report.details["sensor"] = commands.describe_status(fields)
        fields = {"id": fields["id"]}
    _list(context, "replies", fields)


def _list(context: Context, heading: str, fields: Fields) -> None:
    words = [commands.command_name(fields["id"])]
    if parameter := parameters.BY_INDEX.get(fields.get("index", -1)):
        words.append(parameter.name)
        if "value" in fields:
            words.append(f"= {parameter.from_wire(fields['value'])}")
            bits = [
                f"{each.name} {each.from_wire(fields['value'])}"
                for each in parameters.bits_of(parameter)
            ]
            words += [f"({', '.join(bits)})"] if bits else []
    elif "ranges" in fields:
        words += [f"0x{first:04x}-0x{last:04x}" for first, last in fields["ranges"]]
    else:
        words += [f"{key} {value}" for key, value in fields.items() if key not in ("id", "failed")]
    line = " ".join(words) + (": failed" if fields.get("failed") else "")
    listed = context.report.details.setdefault(heading, [])
    if line not in listed and len(listed) < MAX_LISTED_COMMANDS:
        listed.append(line)


NOTES: dict[int, Callable[[Context, Fields], None]] = {
    0x1100: _frame_end,
    commands.COMMAND: _command,
    commands.REPLY: _reply,
    0x6120: _trailer,
    0x6130: _index,
    0x7110: _metadata,
}
