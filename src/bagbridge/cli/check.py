"""`bagbridge check`."""

from pathlib import Path

import click

from bagbridge.cli.flags import ANY_PATH, json_flag
from bagbridge.pipeline.summary import joint_exit_code
from bagbridge.support.text import printable


@click.command()
@click.argument("bags", nargs=-1, required=True, type=ANY_PATH)
@json_flag
def check(bags: tuple[Path, ...], as_json: bool) -> int:
    """Say whether bags are whole and usable.

    Each is read to its end: its files, CRCs, index and counts, the order of its stamps, and whether
    transforms connect all its frames. A folder or an archive of bags is searched.
    """
    from bagbridge.check.bags import check_all
    from bagbridge.cli.display import say, show, show_json, show_totals

    def on_skip(why: str) -> None:
        say(f"skipped: {why}")

    verdicts = []
    for verdict in (each for named in bags for each in check_all(named, on_skip)):
        verdicts.append(verdict)
        if as_json:
            show_json(verdict.as_dict())
        else:
            crcs = "" if verdict.checksums else ", no CRCs"
            read = f" ({verdict.messages:,} messages{crcs})" if verdict.messages else ""
            show(printable(f"{verdict.status:<8} {verdict.input}{read}"))
        for warning in verdict.warnings:
            say(f"warning: {verdict.input}: {warning}")
        for problem in verdict.problems:
            say(f"{'damage' if verdict.messages else 'error'}: {verdict.input}: {problem}")
    if len(verdicts) > 1 and not as_json:
        show_totals([verdict.status for verdict in verdicts])
    return joint_exit_code(verdict.exit_code for verdict in verdicts)
