"""One synthetic street scene, rendered into each format."""

from importlib import import_module
from pathlib import Path

from bagbridge.options import Option, parsers
from bagbridge.support.outputs import new_file

# Each function takes a path and a duration in seconds.
SAMPLES = {
    "lvx2": "livox:write_lvx2",
    "lvx": "livox:write_lvx",
    "idc": "ibeo:write_idc",
    "las": "las:write_las",
    "lxf": "lxf:write_lxf",
    "koblenz": "koblenz:write_koblenz",
    "pcap": "pcap:write_pcap",
}

DURATION = Option(
    "duration", parsers.seconds(low=0.1, high=3600), 5, "The length of the drive.", "SECONDS"
)


def write_sample(name: str, path: Path, seconds: float, *, overwrite: bool = False) -> None:
    module, function = SAMPLES[name].split(":")
    with new_file(path, overwrite=overwrite) as temporary:
        getattr(import_module(f"{__name__}.{module}"), function)(temporary, seconds)
