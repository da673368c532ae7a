"""Builds bagbridge, both for pip and for colcon."""

import re
from pathlib import Path

from setuptools import find_packages, setup

HERE = Path(__file__).resolve().parent
VERSION = re.findall(r"<version>(.+)</version>", (HERE / "package.xml").read_text("utf-8"))[0]
REQUIREMENTS = (HERE / "requirements.txt").read_text("utf-8").splitlines()


def files(pattern: str) -> list[str]:
    return sorted(str(path.relative_to(HERE)) for path in HERE.glob(pattern) if path.is_file())


setup(
    name="bagbridge",
    version=VERSION,
    description="Livox, ibeo, LAS, Velodyne and LXF logs and sensors in ROS 2",
    license="Apache-2.0",
    python_requires=">=3.10",
    package_dir={"": "src"},
    packages=find_packages("src", include=["bagbridge", "bagbridge.*"]),
    package_data={"bagbridge": ["py.typed"], "bagbridge.messages": ["definitions/*/*.msg"]},
    data_files=[
        ("share/ament_index/resource_index/packages", ["resource/bagbridge"]),
        ("share/bagbridge", ["package.xml"]),
        ("share/bagbridge/config", files("config/*.yaml")),
        ("share/bagbridge/hook", files("scripts/hook/*.sh") + files(".ros/hook/*.dsv")),
        ("share/bagbridge/launch", files("launch/*.launch.py")),
        # Where `ros2 run` looks. As entry points they would land on a pip user's PATH instead.
        ("lib/bagbridge", files("scripts/nodes/*")),
    ],
    install_requires=[line for line in REQUIREMENTS if not line.startswith("#")],
    extras_require={
        "cluster": ["distributed>=2024.1"],
        "map": ["kiss-icp>=1.3,<2"],
        "test": ["pytest"],
    },
    entry_points={"console_scripts": ["bagbridge = bagbridge.__main__:main"]},
)
