"""Finds out whether RViz has begun to draw.

RViz subscribes as it loads its configuration, and may take seconds more to open its windows. It
answers services only between two frames, so a few answers in a row mean that it is drawing.
"""

from typing import Any

from rcl_interfaces.srv import ListParameters

ANSWERS = 3
UNKNOWN_NODE = "_NODE_NAME_UNKNOWN_"  # a subscription can be discovered before its node


class RvizPing:
    """Asks the RViz that subscribes to this node. Another thread must be spinning the node."""

    def __init__(self, node: Any) -> None:
        self._node = node
        self._client: Any = None
        self._requests: list[Any] = []

    def is_drawing(self) -> bool:
        """Never blocks: call it again until it is true. Without an RViz, it is true at once."""
        if self._client is None:
            subscribers = [
                subscriber
                for publisher in list(self._node.publishers)
                for subscriber in self._node.get_subscriptions_info_by_topic(publisher.topic_name)
            ]
            rviz = next((each for each in subscribers if each.node_name.startswith("rviz")), None)
            if rviz is None:
                return all(each.node_name != UNKNOWN_NODE for each in subscribers)
            service = f"{rviz.node_namespace.rstrip('/')}/{rviz.node_name}/list_parameters"
            self._client = self._node.create_client(ListParameters, service)
        if not (self._client.service_is_ready() and all(each.done() for each in self._requests)):
            return False
        if len(self._requests) == ANSWERS:
            return True
        self._requests.append(self._client.call_async(ListParameters.Request()))
        return False
