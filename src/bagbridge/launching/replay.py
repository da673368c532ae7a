"""replay.launch.py."""

import logging
from collections.abc import Mapping
from pathlib import Path

from bagbridge import playback
from bagbridge.launching.plan import (
    CONFIG,
    NODE_ARGUMENTS,
    NodePlan,
    Plan,
    argument,
    checked,
    parameters_for,
)
from bagbridge.launching.rviz import configuration, has_displays
from bagbridge.launching.view import hints, survey_view
from bagbridge.messages.topic import CLOCK
from bagbridge.options import Option, parsers
from bagbridge.options.common import QOS_RELIABILITY
from bagbridge.options.files import read_text
from bagbridge.pipeline.run import Run
from bagbridge.playback.clock import clock_topic
from bagbridge.support.errors import UsageError

LOGGER = logging.getLogger("bagbridge")

RVIZ = Option("rviz", parsers.boolean, True, "Open RViz, set up for this log.")
RVIZ_CONFIG = Option(
    "rviz_config",
    parsers.optional(parsers.existing_file),
    None,
    "Open RViz with this configuration of yours, in place of one that fits the log.",
    "FILE",
)
ARGUMENTS = (playback.FILE, RVIZ, RVIZ_CONFIG, CONFIG, *NODE_ARGUMENTS, *playback.PLAY_OPTIONS)


def plan(arguments: Mapping[str, str]) -> Plan:
    parameters, options = parameters_for(playback.PLAYER_OPTIONS, arguments)
    logs = playback.logs_to_play(options)
    for pipe in (log for log in logs if _is_pipe(log)):
        raise UsageError(f"{pipe}: a pipe cannot be read twice. Save it, or use bagbridge play.")
    own_config = argument(RVIZ_CONFIG, arguments)
    if own_config:
        _check_is_rviz_config(own_config)
    if not argument(RVIZ, arguments):
        if own_config:
            LOGGER.warning("rviz_config does nothing without RViz.")
        Run(logs, options, encoding=False)  # a bad file fails the launch itself
        return Plan([NodePlan("player", "player", parameters)])
    shown = survey_view(logs, options)._replace(reliability=options[QOS_RELIABILITY])
    for hint in hints(shown):
        LOGGER.warning(hint)
    # RViz takes seconds to open, and the user will want to look around after the end.
    for_rviz = {
        playback.WAIT_FOR_SUBSCRIBER.name: has_displays(shown),
        playback.STAY.name: True,
        playback.RVIZ_FRAME.name: shown.fixed_frame,
    }
    player = NodePlan("player", "player", for_rviz | parameters)
    clock = clock_topic(checked(playback.PLAYER_OPTIONS, player.parameters))
    return Plan(
        [player],
        configuration(shown),
        uses_sim_time=clock is not None,
        ends_with_rviz=True,
        rviz_file=own_config,
        rviz_clock=(clock or CLOCK).name,
    )


def _is_pipe(path: Path) -> bool:
    try:
        return str(path) == "-" or path.is_fifo()
    except OSError:  # opening it will say what is wrong
        return False


def _check_is_rviz_config(path: Path) -> None:
    """RViz would open empty without a word, and the player would wait for it for ever."""
    if "Visualization Manager" not in read_text(path):
        raise UsageError(
            f"{path}: is no RViz configuration. Save one in RViz, or with bagbridge rviz."
        )
