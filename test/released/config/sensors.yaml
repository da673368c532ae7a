# ros2 launch bagbridge sensors.launch.py config:=sensors.yaml rviz:=true record:=drive
# Each name becomes a node, the namespace of its topics, and the prefix of its frames.
# The other keys are the driver's parameters. These addresses suit `bagbridge simulate`.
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
    port: 2368
