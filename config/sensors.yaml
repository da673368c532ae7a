# ros2 launch bagbridge sensors.launch.py config:=sensors.yaml rviz:=true record:=drive
# Each name becomes a node, the namespace of its topics, and the prefix of its frames.
# The other keys are the driver's parameters. Like sensors need only different hosts, and no ports.
# These addresses suit `bagbridge simulate`.
sensors:
  front:
    driver: ibeo
    host: 127.0.0.1
  mast:
    driver: livox
    host: 127.0.0.1
    layout: velodyne
  roof:
    driver: velodyne
    host: 127.0.0.1
    # frame_id: roof_lidar_link  # its link in the robot's URDF
