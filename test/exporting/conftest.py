from itertools import count

import laspy
import pytest
from exporting import room

import bagbridge


@pytest.fixture
def bag(tmp_path):
    """Return a function that writes (time, topic, message) as a bag."""
    numbers = count()
    return lambda timed: room.write_bag(tmp_path / f"bag{next(numbers)}", timed)


@pytest.fixture
def exported(tmp_path):
    """Return a function from inputs to (the LAS file as laspy reads it, the summary)."""
    numbers = count()

    def export(inputs, **options):
        path = tmp_path / f"cloud{next(numbers)}.las"
        summary = bagbridge.export(inputs, path, **options)
        cloud = laspy.read(path)
        assert len(cloud) == summary.points
        return cloud, summary

    return export
