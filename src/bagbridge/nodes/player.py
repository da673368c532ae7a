"""The player node."""

from collections.abc import Callable, Mapping
from functools import partial
from importlib import import_module
from typing import Any

from bagbridge import playback
from bagbridge.clouds.options import FILTER_OPTIONS
from bagbridge.nodes.base import Node
from bagbridge.nodes.rviz_ping import RvizPing
from bagbridge.options import Option
from bagbridge.playback.keys import controlled_by_keys
from bagbridge.playback.player import Player
from bagbridge.support.errors import UsageError
from bagbridge.support.units import SECOND

Answer = Callable[[Any], Mapping[str, object] | None]


class PlayerNode(Node):
    """Offers a Player's controls as services, parameters and keys."""

    def __init__(self, name: str, given: Mapping[str, object]) -> None:
        changeable: tuple[Option[Any], ...] = (playback.RATE, playback.SEEK, *FILTER_OPTIONS)
        super().__init__(name, playback.PLAYER_OPTIONS, given, changeable)
        self._player = player = Player(self.options, self.publishers, RvizPing(self.ros).is_drawing)
        if (seek_ns := self.options[playback.SEEK]) is not None:
            self.change(playback.SEEK.name, seek_ns)
        triggers: dict[str, Callable[[], object]] = {
            "pause": lambda: player.set_paused(True),
            "resume": lambda: player.set_paused(False),
            "toggle_paused": lambda: player.set_paused(not player.is_paused),
            "is_paused": lambda: str(player.is_paused).lower(),
            "get_rate": lambda: f"{player.rate:g}",
            "play_next": lambda: player.step() == 1,
            "stop": player.stop,
        }
        has_rosbag2_types = self._offer_rosbag2_services()
        for service, action in triggers.items():
            self.trigger(f"std/{service}", action)
            if not has_rosbag2_types:
                self.trigger(service, action)

    def work(self) -> int:
        first, *others = self.options[playback.FILE]
        more = f" and {len(others)} more" if others else ""
        self.publishers.say(f"{playback.PLAYING}{first.name}{more}.")
        with controlled_by_keys(self._player, self.publishers.say):
            return self._player.play()

    def stop(self) -> None:
        self._player.stop()

    def change(self, name: str, value: Any) -> None:
        if name == playback.RATE.name:
            self._player.set_rate(value)
        elif name != playback.SEEK.name:
            self._player.set_filter(name, value)
        elif value is not None:
            self._player.seek(value)

    def _offer_rosbag2_services(self) -> bool:
        try:
            types = import_module("rosbag2_interfaces.srv")
        except ImportError:
            return False
        player = self._player

        def seek(request: Any) -> dict[str, object]:
            player.seek_to_time(request.time.sec * SECOND + request.time.nanosec)
            return {"success": True}

        answers: dict[str, Answer] = {
            "pause": lambda _request: player.set_paused(True),
            "resume": lambda _request: player.set_paused(False),
            "toggle_paused": lambda _request: player.set_paused(not player.is_paused),
            "stop": lambda _request: player.stop(),
            "is_paused": lambda _request: {"paused": player.is_paused},
            "get_rate": lambda _request: {"rate": player.rate},
            "set_rate": self._set_rate,
            "play_next": lambda _request: {"success": player.step() == 1},
            "burst": lambda request: {"actually_burst": player.step(request.num_messages or None)},
            "seek": seek,
        }
        for name, answer in answers.items():
            if kind := getattr(types, name.title().replace("_", ""), None):  # Humble has no Stop
                self.ros.create_service(kind, f"~/{name}", partial(_serve, answer))
        return True

    def _set_rate(self, request: Any) -> dict[str, object]:
        try:
            self._player.set_rate(request.rate)
        except UsageError:
            return {"success": False}
        return {"success": True}


def _serve(answer: Answer, request: Any, response: Any) -> Any:
    """Fill in the response that was handed in, since later distros add fields to it."""
    for field, value in (answer(request) or {}).items():
        setattr(response, field, value)
    return response
