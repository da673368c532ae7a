"""Verifies rosbag2 bags, whoever wrote them: files, checksums, indexes, stamps and frames."""
