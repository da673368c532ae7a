"""A bag's message types, and what it takes to turn a ROS 1 message into a ROS 2 one."""

import struct
from collections.abc import Callable
from functools import cached_property, lru_cache, partial
from typing import Any

import numpy as np
from rosbags.convert.converter import is_same_wireformat, migrate_bytes
from rosbags.interfaces import MessageDefinition, MessageDefinitionFormat
from rosbags.typesys import Stores, get_types_from_idl, get_types_from_msg, get_typestore
from rosbags.typesys.store import Typestore

from bagbridge.clouds.layouts import CUSTOM_POINT, LIVOX_CUSTOM, blank_custom
from bagbridge.formats.bags.storage import reason
from bagbridge.messages.stamp import Stamp
from bagbridge.messages.topic import TF, Recorded, Topic
from bagbridge.messages.types import Cdr, store_with
from bagbridge.support.errors import DamageError
from bagbridge.support.units import SECOND

HEADER = "std_msgs/msg/Header"
TIME_TYPES = ("builtin_interfaces/msg/Time", "builtin_interfaces/msg/Duration")
ROS1_RENAMES = {"tf/msg/tfMessage": TF.msgtype, "livox_ros_driver/msg/CustomMsg": LIVOX_CUSTOM}
IDL_SEPARATOR = "=" * 80 + "\nIDL: "
ROS1_CUSTOM_POINT_BYTES = CUSTOM_POINT.itemsize - 1


class MessageType:
    """One type of a ROS 2 bag. Its definition is parsed only if a message has to be changed."""

    def __init__(self, name: str, definition: MessageDefinition) -> None:
        self.name, self._recorded = name, definition

    @property
    def definition(self) -> str:
        """The text for the bag that is written. If it is empty, the writer uses its own."""
        return self._recorded.data

    @property
    def encoding(self) -> str:
        return "ros2idl" if self._recorded.format is MessageDefinitionFormat.IDL else "ros2msg"

    @cached_property
    def store(self) -> Typestore | None:
        """A store that has the type, or None if neither the bag nor bagbridge defines it."""
        return _parsed(self.name, self._recorded) or own_store(self.name)

    def to_cdr(self, data: Cdr) -> Cdr:
        return data


class Ros1Type(MessageType):
    """A type that ROS 2 has too gets ROS 2's definition. Any other keeps its fields."""

    def __init__(self, name: str, definition: MessageDefinition) -> None:
        super().__init__(ROS1_RENAMES.get(name, name), definition)
        self._ros1_name = name

    @property
    def definition(self) -> str:
        if own_store(self.name) or not self.store:
            return ""
        return self.store.generate_msgdef(self.name, ros_version=2)[0]

    @cached_property
    def store(self) -> Typestore | None:
        source = self._source
        if source is None or (own := own_store(self.name)):
            return source and own
        store, known = get_typestore(Stores.EMPTY), dict[str, Any]()
        for name, fields in source.fielddefs.items():
            own = own_store(name)
            known.update(_with_nested(own, name) if own else {name: fields})
        store.register(known)
        return store

    def to_cdr(self, data: Cdr) -> Cdr:
        try:
            return self._converter(data)
        except Exception as error:  # noqa: BLE001 - rosbags' generated code lets many kinds through
            raise DamageError(f"a ROS 1 message is malformed: {reason(error)}") from None

    @cached_property
    def _source(self) -> Typestore | None:
        return _parsed(self._ros1_name, self._recorded)

    @cached_property
    def _converter(self) -> Callable[[Cdr], Cdr]:
        source, store, names = self._source, self.store, (self._ros1_name, self.name)
        assert source is not None and store is not None  # noqa: PT018
        if not is_same_wireformat(source, store, *names):
            return partial(migrate_bytes, source, store, *names, {}, src_is2=False, dst_is2=True)
        if self.name == LIVOX_CUSTOM:
            return _custom_to_cdr
        return partial(store.ros1_to_cdr, typename=self.name)


@lru_cache(maxsize=256)
def store_for(topic: Topic) -> Typestore | None:
    """Return a store that decodes a topic: by its bag's definition, or else by our own."""
    text, encoding, _, _ = topic.recorded or Recorded()
    kind = MessageDefinitionFormat.IDL if encoding == "ros2idl" else MessageDefinitionFormat.MSG
    return (
        MessageType(topic.msgtype, MessageDefinition(kind, text)).store
        if text
        else own_store(topic.msgtype)
    )


def own_store(msgtype: str) -> Typestore | None:
    """Return bagbridge's store, if it has this type."""
    if not all(part.isidentifier() for part in msgtype.split("/")):
        return None
    try:
        return store_with(msgtype)
    except (OSError, ValueError):
        return None


def _with_nested(store: Typestore, msgtype: str) -> dict[str, Any]:
    used: dict[str, tuple[str, str]] = {}
    store.gendefhash(msgtype, used, ros_version=2)
    return {name: store.fielddefs[name] for name in (msgtype, *used)}


@lru_cache(maxsize=256)  # a seek, a loop and each pass of an export open the bag again
def _parsed(msgtype: str, definition: MessageDefinition) -> Typestore | None:
    if not definition.data and definition.format is not MessageDefinitionFormat.MSG:
        return None
    try:
        if definition.format is MessageDefinitionFormat.IDL:
            texts = [part.partition("\n")[2] for part in definition.data.split(IDL_SEPARATOR)[1:]]
            parts = [get_types_from_idl(text) for text in texts or [definition.data]]
        else:
            parts = [get_types_from_msg(definition.data, msgtype)]
        types = {name: store_with(name).fielddefs[name] for name in TIME_TYPES}
        store = get_typestore(Stores.EMPTY)
        store.register(types | {name: fields for part in parts for name, fields in part.items()})
        store.get_msgdef(msgtype)
    except Exception:  # noqa: BLE001 - rosbags' parser and generated code let many kinds through
        return None
    return store


def _custom_to_cdr(data: Cdr) -> Cdr:
    """Convert a Livox CustomMsg at once, where rosbags would go point by point."""
    seconds, nanoseconds, frame_size = struct.unpack_from("<4xIII", data)
    frame = bytes(data[16 : 16 + frame_size]).decode()
    timebase_ns, lidar_id, count = struct.unpack_from("<Q4xB3xI", data, 16 + frame_size)
    rows = np.frombuffer(data, np.uint8, offset=36 + frame_size)
    rows = rows.reshape(count, ROS1_CUSTOM_POINT_BYTES)
    stamp = Stamp(seconds * SECOND + nanoseconds)
    message, points = blank_custom(stamp, frame, count, lidar_id, timebase_ns)
    points.view(np.uint8).reshape(count, CUSTOM_POINT.itemsize)[:, :-1] = rows
    points["padding"] = 0
    return message
