# ros2 launch bagbridge velodyne.launch.py config:=velodyne.yaml
/**:
  ros__parameters:
    port: 2368
    # host: 192.168.1.201    # ignore other senders; otherwise the first one is taken
    model: auto              # or a name such as VLP-16, HDL-64E-S2
    # calibration: db.xml    # or ROS YAML; an HDL-64E needs its own
    packets: false           # true also publishes /velodyne_packets

    layout: native           # or: velodyne, xyzi
    time: auto               # or: sensor, host
    # frames: frames.yaml    # where it is mounted
    # record: drive.pcap
    # position_port: 8308    # GPS and IMU data; 0 ignores them
    # cut_angle: 180.0       # where a cloud begins, in degrees counter-clockwise from x
    # returns: all           # or: strongest, last
