# ros2 launch bagbridge ibeo.launch.py config:=ibeo.yaml host:=ADDRESS
/**:
  ros__parameters:
    # host: 192.168.0.1      # a LUX from the factory; an ECU is at 192.168.0.100
    port: 12002
    device: auto             # or: lux, ecu
    sync_clock: false        # true sets the sensor's clock every minute
    time: auto               # or: sensor, host

    # What is not named here stays as the sensor has it. These can change while it runs.
    # scan_frequency: 12.5   # Hz; or 25.0, 50.0
    # start_angle: 50.0      # degrees to the left
    # end_angle: -60.0
    # angular_resolution: constant  # or: focused

    # drop: [dirt, rain]     # also: ground, later-echoes
    # beam_tilt: 1.6         # degrees; an 8-layer sensor is asked for it otherwise
    layout: native           # or: velodyne, xyzi
    # record: drive.idc
