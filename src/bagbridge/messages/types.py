"""The message types: Humble's, whose bytes suit every later distro, and those in definitions/.

rosbags is loaded on first use, and its classes for all of Humble only if one of them is needed.
"""

import threading
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from bagbridge.messages import schemas

if TYPE_CHECKING:
    from rosbags.typesys.store import Typestore

Cdr = bytes | memoryview

DEFINITIONS = Path(__file__).parent / "definitions"
ARRAY_DTYPES = {"byte": "uint8", "char": "uint8"}
BLANK_SCALARS = {"string": "", "bool": False, "float32": 0.0, "float64": 0.0}

_registering = threading.RLock()


@cache
def store_with(msgtype: str) -> "Typestore":
    """Return Humble's type store, with this type and all that it uses loaded."""
    with _registering:
        return _load(msgtype, _store("ROS2_HUMBLE"))


@cache
def small_store_with(msgtype: str) -> "Typestore":
    """Like `store_with`, but where it can, a store that has only the types asked for so far."""
    if msgtype not in schemas.FIELDS and not _definition_path(msgtype).is_file():
        return store_with(msgtype)
    with _registering:
        return _load(msgtype, _store("EMPTY"))


@cache
def schema(msgtype: str) -> tuple[str, str]:
    """Return a type's definition as bags hold it, and its hash."""
    if msgtype in schemas.HASHES:
        return schemas.full_text(msgtype), schemas.HASHES[msgtype]
    store = small_store_with(msgtype)
    return store.generate_msgdef(msgtype, ros_version=2)[0], store.hash_rihs01(msgtype)


def message_class(msgtype: str) -> Any:
    """Return the class, which also holds the type's constants."""
    return small_store_with(msgtype).types[msgtype]


def make(msgtype: str, /, **fields: Any) -> Any:
    """Build a message. Fields that are left out are zero or empty; number arrays are numpy's."""
    return message_class(msgtype)(**(_blank_fields(msgtype) | fields))


def serialize(message: Any) -> Cdr:
    msgtype = message.__msgtype__
    return small_store_with(msgtype).serialize_cdr(message, msgtype, little_endian=True)


def deserialize(data: Cdr, msgtype: str) -> Any:
    return store_with(msgtype).deserialize_cdr(data, msgtype)


@cache
def _store(name: str) -> "Typestore":
    from rosbags.typesys import Stores, get_typestore

    return get_typestore(Stores[name])


def _definition_path(msgtype: str) -> Path:
    package, _, name = msgtype.split("/")
    return DEFINITIONS / package / f"{name}.msg"


def _load(msgtype: str, store: "Typestore") -> "Typestore":
    from rosbags.typesys import get_types_from_msg

    if msgtype not in store.fielddefs:
        if msgtype in schemas.FIELDS:
            text = schemas.own_text(msgtype)
        else:
            text = _definition_path(msgtype).read_text("utf-8")
        parsed = get_types_from_msg(text, msgtype)
        for nested in _nested_types(parsed[msgtype][1]):
            _load(nested, store)
        store.register(parsed)
    return store


def _nested_types(fields: Any) -> Iterator[str]:
    for _, (kind, detail) in fields:
        if kind.name == "NAME":
            yield detail
        elif kind.name != "BASE" and detail[0][0].name == "NAME":
            yield detail[0][1]


@cache
def _blank_fields(msgtype: str) -> dict[str, Any]:
    fields = small_store_with(msgtype).fielddefs[msgtype][1]
    return {name: _blank(*field) for name, field in fields}


def _blank(kind: Any, detail: Any) -> Any:
    if kind.name == "NAME":
        return make(detail)
    if kind.name == "BASE":
        return BLANK_SCALARS.get(detail[0], 0)
    (item_kind, item), bound = detail
    length = bound if kind.name == "ARRAY" else 0
    if item_kind.name == "BASE" and item[0] != "string":
        return np.zeros(length, ARRAY_DTYPES.get(item[0], item[0]))
    return [_blank(item_kind, item) for _ in range(length)]
