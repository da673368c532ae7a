# Your own mounting poses and frame names, for any format or driver:
#   bagbridge convert drive.log --frames frames.yaml
# Each entry is a frame as bagbridge names it. What you leave out stays as the log has it.
velodyne:
  xyz: [1.2, 0.0, 1.8]  # metres from the parent: forward, left, up
  rpy_deg: [0, 0, 0]    # roll, pitch, yaw
  parent: base_link
  name: lidar_top       # the frame's name in the messages
