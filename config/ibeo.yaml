# ros2 launch bagbridge ibeo.launch.py config:=ibeo.yaml host:=ADDRESS
/**:
  ros__parameters:
    # host: 192.168.0.1      # a LUX from the factory; an ECU is at 192.168.0.100
    port: 12002
    device: auto             # or: lux, ecu
    start_measuring: true    # false leaves a stopped sensor stopped
    # data_types: [scans, objects]  # what an ECU is to send; all by default
    sync_clock: false        # true sets the sensor's clock every minute
    time: auto               # or: sensor, host

    # What is not named here stays as the sensor has it. These can change while it runs.
    # scan_frequency: 12.5   # Hz; or 25.0, 50.0
    # start_angle: 50.0      # degrees to the left
    # end_angle: -60.0
    # angular_resolution: constant  # or: focused
    # sectors: 50/1,20/0.25,-20/1   # instead, on an LD-MRS: each start and step, in degrees

    # drop: [dirt, rain]     # also: ground, later-echoes
    # beam_tilt: 1.6         # degrees; an 8-layer sensor is asked for it otherwise
    # join_layers: true      # one cloud of all 8 layers
    layout: native           # or: velodyne, xyzi
    # record: drive.idc
