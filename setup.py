"""Builds bagbridge, both for pip and for colcon."""

import re
import sys
import sysconfig
from pathlib import Path

from setuptools import Extension, find_packages, setup

HERE = Path(__file__).resolve().parent
VERSION = re.findall(r"<version>(.+)</version>", (HERE / "package.xml").read_text("utf-8"))[0]
REQUIREMENTS = (HERE / "requirements.txt").read_text("utf-8").splitlines()

# Python 3.10's stable ABI lacks the buffer protocol, so there the kernel is for that version alone.
IS_STABLE_ABI = sys.version_info >= (3, 11) and not sysconfig.get_config_var("Py_GIL_DISABLED")
KERNEL = Extension(
    "bagbridge.clouds._kernel",
    ["src/bagbridge/clouds/_kernel.c"],
    define_macros=[("Py_LIMITED_API", "0x030B0000")] if IS_STABLE_ABI else [],
    py_limited_api=IS_STABLE_ABI,
    extra_compile_args=["-O3", "-ffp-contract=off"],  # fused multiply-add rounds unlike numpy
    optional=True,  # without a compiler, numpy does the work
)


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
    ext_modules=[KERNEL],
    options={"bdist_wheel": {"py_limited_api": "cp311"}} if IS_STABLE_ABI else {},
    package_data={"bagbridge": ["py.typed"], "bagbridge.messages": ["definitions/*/*.msg"]},
    data_files=[
        ("share/ament_index/resource_index/packages", ["resource/bagbridge"]),
        ("share/bagbridge", ["package.xml"]),
        ("share/bagbridge/config", files("config/*")),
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
