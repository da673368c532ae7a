"""The nodes of the live sensors."""

import json
from collections.abc import Mapping
from typing import Any

from bagbridge import live
from bagbridge.clouds.options import FILTER_OPTIONS
from bagbridge.formats.ibeo.protocol.parameters import parameter_named
from bagbridge.live import ibeo
from bagbridge.live.driver import Driver
from bagbridge.live.sensor import open_sensor
from bagbridge.nodes.base import Node


class DriverNode(Node):
    """The node KIND_driver, for the sensors of that kind."""

    def __init__(self, name: str, given: Mapping[str, object]) -> None:
        kind = name.removesuffix("_driver")
        changeable = (*FILTER_OPTIONS, *ibeo.SCAN_SETTINGS.values())
        super().__init__(name, live.DRIVER_OPTIONS[kind], given, changeable)
        self.sensor: Any = open_sensor(kind, self.options)
        self._driver = Driver(self.sensor, self.publishers)
        if self._driver.clouds.needs_poses:
            self.publishers.add_tf_listener(self._driver.stage.hear)
        if self.ros.get_parameter("use_sim_time").value:
            self.publishers.warn("A live sensor's stamps stay in real time, despite use_sim_time.")

    def work(self) -> int:
        self._driver.run()
        return 0

    def stop(self) -> None:
        self.sensor.stopping.set()

    def change(self, name: str, value: Any) -> None:
        self._driver.clouds.change(name, value)


class SwitchableNode(DriverNode):
    """Also starts and stops the sensor."""

    def __init__(self, name: str, given: Mapping[str, object]) -> None:
        super().__init__(name, given)
        self.trigger("start", self.sensor.start)
        self.trigger("stop", self.sensor.stop)


class IbeoNode(SwitchableNode):
    """Also tells the sensor's status and changes its scan. It never saves or resets."""

    def __init__(self, name: str, given: Mapping[str, object]) -> None:
        super().__init__(name, given)
        self.trigger("status", lambda: json.dumps(self.sensor.connection.status()))

    def change(self, name: str, value: Any) -> None:
        if any(option.name == name for option in FILTER_OPTIONS):
            super().change(name, value)
        else:
            self.sensor.change(parameter_named(name), value)
