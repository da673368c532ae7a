"""replay.launch.py."""

from collections.abc import Mapping

from bagbridge import playback
from bagbridge.launching.plan import CONFIG, NODE_ARGUMENTS, NodePlan, Plan, parameters_for
from bagbridge.launching.rviz import configuration, has_displays
from bagbridge.launching.view import survey_view
from bagbridge.options import Option, parsers
from bagbridge.options.common import QOS_RELIABILITY
from bagbridge.pipeline.run import Run

RVIZ = Option("rviz", parsers.boolean, True, "Open RViz, set up for this log.")
ARGUMENTS = (playback.FILE, RVIZ, CONFIG, *NODE_ARGUMENTS, *playback.PLAY_OPTIONS)


def plan(arguments: Mapping[str, str]) -> Plan:
    parameters, options = parameters_for(playback.PLAYER_OPTIONS, arguments)
    logs = playback.logs_to_play(options)
    if not RVIZ.value_of(arguments.get(RVIZ.name, RVIZ.default)):
        Run(logs, options, encoding=False)  # a bad file fails the launch itself
        return Plan([NodePlan("player", "player", parameters)])
    shown = survey_view(logs, options)._replace(reliability=options[QOS_RELIABILITY])
    # RViz takes seconds to open, and the user will want to look around after the end.
    for_rviz = {
        playback.WAIT_FOR_SUBSCRIBER.name: has_displays(shown),
        playback.STAY.name: True,
        playback.RVIZ_FRAME.name: shown.fixed_frame,
    }
    player = NodePlan("player", "player", for_rviz | parameters)
    return Plan([player], configuration(shown), bool(options[playback.CLOCK]), ends_with_rviz=True)
