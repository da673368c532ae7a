"""The Velodyne models that velodyne-decoder knows."""

from typing import NamedTuple

from bagbridge.support.units import MILLISECOND

FASTEST_TURN_NS, SLOWEST_TURN_NS = 45 * MILLISECOND, 250 * MILLISECOND


class Model(NamedTuple):
    """What is fixed for one model.

    Attributes:
        name: As `--model` spells it.
        library_name: Its member of `velodyne_decoder.Model`.
        lasers: How many it has.
        packet_ns: The time between packets of single returns.
        product: The last byte of its packets. An HDL-64E has status data there instead.
        stand_in: The library's file from another unit, where each unit has its own calibration.
        lead_ns: How long before a packet's time the library puts its first firing.
        resolution_m: One count of a distance.
    """

    name: str
    library_name: str
    lasers: int
    packet_ns: int
    product: int | None = None
    stand_in: str | None = None
    lead_ns: int = 0
    resolution_m: float = 0.002

    def period_ns(self, dual: bool) -> int:
        """Return the time between packets. With two returns, each holds fewer firings."""
        return self.packet_ns // ((3 if self.lasers == 128 else 2) if dual else 1)


HDL_64E_S1 = Model("HDL-64E-S1", "HDL64E_S1", 64, 383_000, None, "HDL-64E_S1-utexas.yml", 383_000)
HDL_64E_S2 = Model("HDL-64E-S2", "HDL64E_S2", 64, 288_000, None, "HDL-64E_S2.1-sztaki.yml")
HDL_64E_S3 = Model("HDL-64E-S3", "HDL64E_S3", 64, 345_600, None, "HDL-64E_S3-VeloView.yml")
VLP_32B = Model("VLP-32B", "VLP32B", 32, 663_552, 0x23, resolution_m=0.004)
# Its packets are 160 or 173 µs apart, by firmware.
VLS_128 = Model("VLS-128", "VLS128", 128, 166_000, 0xA1, lead_ns=7_000, resolution_m=0.004)

# Of those that the packets cannot tell apart, the commoner comes first.
MODELS = {
    model.name: model
    for model in (
        Model("VLP-16", "VLP16", 16, 1_327_104, 0x22),
        Model("Puck-Hi-Res", "PuckHiRes", 16, 1_327_104, 0x24),
        Model("VLP-32C", "VLP32C", 32, 663_552, 0x28, resolution_m=0.004),
        VLP_32B,
        Model("VLP-32A", "VLP32A", 32, 663_552, 0x23, resolution_m=0.004),
        Model("HDL-32E", "HDL32E", 32, 552_960, 0x21),
        HDL_64E_S2,
        HDL_64E_S3,
        HDL_64E_S1,
        VLS_128,
    )
}
