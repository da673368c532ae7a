# ros2 launch bagbridge livox.launch.py config:=livox.yaml host:=ADDRESS
/**:
  ros__parameters:
    # host: [192.168.1.112, 192.168.1.113]  # from the factory: 192.168.1.1 and the serial's last two digits
    model: mid360            # or: hap, auto
    listen_only: false       # true sends nothing, for a sensor that is set up already
    discover: false          # true broadcasts a search, and uses every sensor that answers

    # This computer's ports. The model decides the defaults.
    # point_port: 56301
    # imu_port: 56401

    period: 0.1              # seconds of points in each cloud
    layout: native           # or: velodyne, xyzi, livox-custom
    time: auto               # or: sensor, host
    # record: drive.pcap
    # custom_msg: true       # also CustomMsg, on /livox/custom
    # user_config_path: MID360_config.json  # the sensors, ports and poses of livox_ros_driver2
