"""Whether the frames of a bag's messages and transforms make one tree."""

from collections import defaultdict

from bagbridge.check.verdict import Verdict

LAS_ORIGIN = "las_origin"  # a map has no transform to a vehicle until a localiser gives one
MAX_NAMED = 6


class Frames:
    """Collects frames and transforms, whatever their times."""

    def __init__(self) -> None:
        self._users: dict[str, str] = {}
        self._parents: dict[str, set[str]] = defaultdict(set)

    def use(self, frame: str, topic: str) -> None:
        if frame := frame.removeprefix("/"):  # as tf2 does
            self._users.setdefault(frame, topic)

    def join(self, parent: str, child: str) -> None:
        self._parents[child.removeprefix("/")].add(parent.removeprefix("/"))

    def judge(self, verdict: Verdict) -> None:
        for child, parents in self._parents.items():
            if len(parents) > 1:
                names = ", ".join(sorted(parents)[:MAX_NAMED])
                verdict.warnings.append(f"The frame {child} has several parents: {names}.")
        trees = self._trees()
        for tree in trees:
            if all(frame in self._parents and len(self._parents[frame]) == 1 for frame in tree):
                verdict.fault(f"the transforms between {self._named(tree)} make a loop")
        if len(trees) > 1 and any(LAS_ORIGIN in tree for tree in trees):
            trees = [tree for tree in trees if LAS_ORIGIN not in tree]
            verdict.warnings.append("No transform ties the map to the other frames.")
        for tree in trees[1:]:
            verdict.fault(f"no transform joins {self._named(tree)} to {self._named(trees[0])}")

    def _trees(self) -> list[set[str]]:
        """Return the groups of connected frames, the largest first."""
        groups = {frame: {frame} for frame in self._users}
        for child, parents in self._parents.items():
            for parent in parents:
                pair = (groups.setdefault(frame, {frame}) for frame in (child, parent))
                small, large = sorted(pair, key=len)
                if small is not large:
                    large |= small
                    groups.update(dict.fromkeys(small, large))
        distinct = {id(group): group for group in groups.values()}
        return sorted(distinct.values(), key=lambda tree: (-len(tree), min(tree)))

    def _named(self, tree: set[str]) -> str:
        frames = sorted(tree, key=lambda frame: (frame in self._parents, frame))
        names = [f"{f} (of {self._users[f]})" if f in self._users else f for f in frames]
        return ", ".join(names[:MAX_NAMED]) + (", ..." if len(names) > MAX_NAMED else "")
