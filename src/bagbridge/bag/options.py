"""The options that decide whether a bag is written, and not what it holds."""

from bagbridge.options import Option, parsers

FORCE = Option(
    "force",
    parsers.boolean,
    False,
    "Convert again even if nothing has changed. It replaces only a bag of the same recording.",
)
DRY_RUN = Option(
    "dry_run", parsers.boolean, False, "Write nothing. Show each bag, and estimate its size."
)
