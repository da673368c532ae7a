"""From decoded records to ROS messages."""
