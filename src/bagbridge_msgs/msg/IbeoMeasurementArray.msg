# An IbeoMeasurementList with names and units.

std_msgs/Header header

uint8 device_id
string name
string group
IbeoMeasurement[] measurements
