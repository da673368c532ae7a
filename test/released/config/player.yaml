# ros2 launch bagbridge replay.launch.py config:=player.yaml file:=drive.lvx2
# The values are the defaults. `ros2 param describe` and `bagbridge play --help` list the rest.
/**:
  ros__parameters:
    # file: [front.lvx2, roof.pcap]  # several logs are merged onto one clock
    rate: 1.0
    loop: false                # stamps keep rising from lap to lap
    start_offset: 0.0          # seconds
    start_paused: false
    clock: false               # true, or a frequency, publishes /clock
    stamps: recorded           # or: now
    # delay: 4.0               # seconds for subscribers to find the player

    layout: native             # or: velodyne, xyzi, livox-custom
    images: raw                # or: auto, compressed
    time: auto                 # or: sensor, a date
    # topics: [/livox/*]
    # frames: frames.yaml      # your own mounting poses and frame names

    qos_reliability: reliable  # or: best_effort
    qos_depth: 100
