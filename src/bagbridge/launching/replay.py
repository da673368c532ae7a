"""replay.launch.py."""

from collections.abc import Mapping

from bagbridge import playback
from bagbridge.launching.plan import CONFIG, NodePlan, Plan, parameters_for
from bagbridge.launching.rviz import Shown, configuration
from bagbridge.options import Option, parsers
from bagbridge.options.common import LAYOUT, QOS_RELIABILITY
from bagbridge.pipeline.log import survey
from bagbridge.pipeline.run import Run
from bagbridge.support.errors import UsageError

RVIZ = Option("rviz", parsers.boolean, True, "Open RViz, set up for this log.")
ARGUMENTS = (playback.FILE, RVIZ, CONFIG, *playback.PLAY_OPTIONS)


def plan(arguments: Mapping[str, str]) -> Plan:
    parameters, options = parameters_for(playback.PLAYER_OPTIONS, arguments)
    if not options[playback.FILE]:
        raise UsageError("Name the log to play, as in file:=drive.lvx2.")
    if not RVIZ.value_of(arguments.get(RVIZ.name, RVIZ.default)):
        Run(options[playback.FILE], options, encoding=False)  # a bad file fails the launch itself
        return Plan([NodePlan("player", "player", parameters)])
    run = survey(options[playback.FILE], options)
    has_colour = any(reader.report.details.get("colour_bits") for reader in run.readers)
    has_colour &= options[LAYOUT] == "native"
    shown = Shown(run.topics(), run.timeline.tree.root(), has_colour, options[QOS_RELIABILITY])
    # RViz takes seconds to open, and the user will want to look around after the end.
    patience = {playback.WAIT_FOR_SUBSCRIBER.name: bool(shown.displays()), playback.STAY.name: True}
    player = NodePlan("player", "player", patience | parameters)
    return Plan([player], configuration(shown), bool(options[playback.CLOCK]), ends_with_rviz=True)
