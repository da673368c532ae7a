"""What the launch files decide. Only `description`, `includes` and `rviz_node` need ROS."""

from importlib.util import find_spec

from bagbridge.support.errors import BagbridgeError, unexpected

# `ros2 launch` would show only "No module named ...", and not the step that is missing.
for _name in ("numpy", "rosbags", "ruamel"):
    if find_spec(_name) is None:
        raise BagbridgeError(unexpected(ModuleNotFoundError(name=_name)))
