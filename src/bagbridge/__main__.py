"""Runs the command line, also as `python -m bagbridge`."""

import sys

from bagbridge.support.errors import explained
from bagbridge.support.tuning import tune_process


def main() -> None:
    tune_process()
    try:
        from bagbridge.cli.main import main as run_command
    except ModuleNotFoundError as error:
        sys.exit(explained(error)[0])
    run_command()


if __name__ == "__main__":
    main()
