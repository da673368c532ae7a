"""The declaration of an option, and a checked set of values."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Generic, TypeVar, cast

from bagbridge.support.errors import UsageError
from bagbridge.support.text import suggestion

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class Option(Generic[T]):
    """One setting.

    Attributes:
        name: The Python keyword and ROS parameter. The flag has dashes for its underscores.
        parse: Takes text or a natural Python value, and raises ValueError with what it expects.
        default: As a user would give it. False makes the option a flag, and () makes it repeatable.
        help: A sentence or two, shown by `--help` and `ros2 param describe`.
        metavar: Stands for the value in `--help`.
        repeatable: Whether the flag may be given several times, whatever its default.
    """

    name: str
    parse: Callable[[Any], T]
    default: object
    help: str
    metavar: str = ""
    repeatable: bool = False

    @property
    def flag(self) -> str:
        return "--" + self.name.replace("_", "-")

    def value_of(self, given: object) -> T:
        try:
            return self.parse(given)
        except ValueError as error:
            raise UsageError(f"{self.name} cannot be {given!r}: {error}") from None


class Options:
    """Checked values for a set of declared options. None stands for the default."""

    def __init__(self, declared: Iterable[Option[Any]], given: Mapping[str, object]) -> None:
        by_name = {option.name: option for option in declared}
        for name in given.keys() - by_name.keys():
            raise UsageError(f"There is no option '{name}'. {suggestion(name, by_name)}")
        self._values: dict[str, object] = {}
        self.given: dict[str, object] = {}  # only what differs from the default
        for name, option in by_name.items():
            self._values[name] = default = option.value_of(option.default)
            if given.get(name) is not None:
                self._values[name] = value = option.value_of(given[name])
                if value != default:
                    # A file must be found again by a worker that runs in another folder.
                    self.given[name] = (
                        value.absolute() if hasattr(value, "absolute") else given[name]
                    )

    def __contains__(self, option: Option[Any]) -> bool:
        """Say whether an option is declared here."""
        return option.name in self._values

    def __getitem__(self, option: Option[T]) -> T:
        return cast("T", self._values[option.name])
