"""The release number. package.xml repeats it for colcon."""

VERSION = "0.2.0"
