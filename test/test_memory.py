import gc
import struct
import tracemalloc
import weakref

import pytest

import bagbridge
from bagbridge.formats.table import READ_OPTIONS
from bagbridge.options import Options
from bagbridge.pipeline.run import Run
from bagbridge.samples import SAMPLES
from support.las_bytes import las_file


@pytest.mark.parametrize("name", SAMPLES)
def test_reading_leaves_no_cycles_to_hold_buffers(sample, name):
    """The command line seldom collects, so a cycle for each message would hold the whole file."""
    messages = bagbridge.open(sample(name, 0.4), images="raw").messages()
    next(messages)
    gc.collect()
    gc.set_debug(gc.DEBUG_SAVEALL)
    try:
        assert sum(1 for _ in messages)
        gc.collect()
        modules = {getattr(each, "__module__", None) or "" for each in gc.garbage}
    finally:
        gc.set_debug(0)
        gc.garbage.clear()
    assert {module for module in modules if module.startswith("bagbridge")} == set()


@pytest.mark.parametrize("name", SAMPLES)
def test_a_pass_that_is_abandoned_is_freed_at_once(sample, name):
    """A player abandons one at every seek."""
    run = Run([sample(name, 0.4)], Options(READ_OPTIONS, {}))
    events, reader = run.stamped(), weakref.ref(run.readers[0])
    next(events)
    gc.disable()
    try:
        del run, events
        assert reader() is None
    finally:
        gc.enable()


def test_a_worker_does_not_keep_the_layout_of_every_file(saved):
    def kept_after(extra_sizes):
        for extra in extra_sizes:
            data = bytearray(las_file([(1, 2, 3)]) + bytes(extra))
            struct.pack_into("<H", data, 105, 20 + extra)
            assert list(bagbridge.open(saved(data)).messages())
        gc.collect()
        return tracemalloc.get_traced_memory()[0]

    tracemalloc.start()
    try:
        first = kept_after(range(300, 340))
        assert kept_after(range(260, 300)) - first < 500_000
    finally:
        tracemalloc.stop()
