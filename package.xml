<?xml version="1.0"?>
<package format="3">
  <name>bagbridge</name>
  <version>0.2.0</version>
  <description>Livox, ibeo, LAS, Velodyne and LXF logs and sensors in ROS 2</description>
  <maintainer email="maintainers@bagbridge.invalid">bagbridge maintainers</maintainer>
  <license>Apache-2.0</license>

  <build_depend>python3-dev</build_depend>
  <build_depend>python3-venv</build_depend>

  <exec_depend>bagbridge_msgs</exec_depend>
  <exec_depend>diagnostic_msgs</exec_depend>
  <exec_depend>geometry_msgs</exec_depend>
  <exec_depend>launch</exec_depend>
  <exec_depend>launch_ros</exec_depend>
  <exec_depend>nav_msgs</exec_depend>
  <exec_depend>rcl_interfaces</exec_depend>
  <exec_depend>rclpy</exec_depend>
  <exec_depend>ros2launch</exec_depend>
  <exec_depend>rosbag2_interfaces</exec_depend>
  <exec_depend>rosgraph_msgs</exec_depend>
  <exec_depend>sensor_msgs</exec_depend>
  <exec_depend>std_srvs</exec_depend>
  <exec_depend>tf2_msgs</exec_depend>
  <exec_depend>visualization_msgs</exec_depend>

  <!-- scripts/install adds the rest of requirements.txt, which rosdep lacks or has too old. -->
  <exec_depend>python3-click</exec_depend>
  <exec_depend>python3-numpy</exec_depend>
  <exec_depend>python3-pil</exec_depend>
  <exec_depend>python3-pyproj</exec_depend>
  <exec_depend>python3-ruamel.yaml</exec_depend>

  <test_depend>python3-pytest</test_depend>
  <test_depend>sensor_msgs_py</test_depend>

  <export>
    <build_type>ament_python</build_type>
  </export>
</package>
