"""The states and the diagnostic codes that Livox documents, each with what to do about it."""

from bagbridge.formats.livox import wire
from bagbridge.messages.standard import Level

COOL, RESTART = "check its cooling and the air's temperature", "switch it off and on"

# A state's name, how bad it is, and what it means. 3 and 7 are a HAP's, and 9 a Mid-360's.
STATES = {
    wire.SAMPLING: ("sampling", Level.OK, ""),
    wire.IDLE: ("idle", Level.WARN, "it waits to be started"),
    3: ("asleep", Level.WARN, "it has to be woken"),
    4: ("error", Level.ERROR, f"it has stopped itself; remove the cause, and {RESTART}"),
    wire.SELF_TEST: ("self-test", Level.WARN, "this takes some seconds after power-on"),
    6: ("motor starting", Level.WARN, "points follow in some seconds"),
    7: ("motor stopping", Level.WARN, "it is going idle"),
    8: ("upgrading", Level.WARN, "leave its power on until the firmware is written"),
    9: ("ready", Level.WARN, "its motor runs, and it waits to be started"),
}

# By the upper 16 bits of a code of the Mid-360's health management system.
FAULTS = {
    0x0102: f"it is getting warm; {COOL}",
    0x0103: f"it is very warm; {COOL}",
    0x0104: "the window is dirty; clean it",
    0x0105: "a firmware update has failed; run it again",
    **dict.fromkeys((0x0111, 0x0112), f"a part inside is too hot or too cold; {COOL}"),
    0x0113: f"the IMU has stopped; {RESTART}",
    0x0114: f"it is too hot; {COOL}",
    0x0115: f"it has shut down at its temperature limit; {COOL}",
    0x0116: "the supply voltage is out of range; check the power supply",
    0x0117: f"its stored parameters are faulty; {RESTART}",
    0x0118: "a part inside is broken; it needs repair",
    0x0201: "the scanner is warming up; wait",
    **dict.fromkeys(range(0x0210, 0x021A), f"the scanner has a fault; if that lasts, {RESTART}"),
    0x0401: "the link was lost, and is back; check the cable",
    0x0402: "PTP has stopped, or its time has jumped; check the PTP master",
    0x0403: "the PTP master speaks IEEE 1588 v2.1; set it to v2.0",
    0x0404: "synchronisation by PPS is failing; check the PPS and GPS signals",
    0x0405: "time synchronisation has failed; check the time source",
    0x0406: "time synchronisation is inaccurate; check the time source",
    0x0407: "the GPS signal is lost, and with it synchronisation; check the receiver",
    0x0408: "the PPS signal is lost, and with it synchronisation; check its wire",
    0x0409: "the GPS signal is faulty; check the receiver",
    0x040A: "PTP and gPTP are both on the network; use only one",
}
FAULT_LEVELS = {1: Level.OK, 2: Level.WARN}  # 3 is an error, and 4 a fatal one

MODULES = ("system", "scanning", "ranging", "communication")
MODULE_GRADES = {1: "a warning", 2: "an error", 3: "a safety error"}
