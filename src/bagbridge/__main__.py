"""Runs the command line, also as `python -m bagbridge`."""

import sys

from bagbridge.support.errors import explained


def main() -> None:
    try:
        from bagbridge.cli.main import main as run_command
    except ModuleNotFoundError as error:
        sys.exit(explained(error)[0])
    run_command()


if __name__ == "__main__":
    main()
