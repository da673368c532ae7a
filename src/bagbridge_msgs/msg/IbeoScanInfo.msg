# What an ibeo scan holds beside its points. The stamp is the start of the scan, as in its cloud.

uint32 FLAG_GROUND_LABELLED=1  # without these three, the point flag of that name means nothing
uint32 FLAG_DIRT_LABELLED=2
uint32 FLAG_RAIN_LABELLED=4
uint32 FLAG_FUSED=512
uint32 FLAG_REAR_MIRROR=1024
uint32 FLAG_VEHICLE_FRAME=2048

std_msgs/Header header

uint16 data_type    # 0x2202, 0x2204, 0x2205 or 0x2209
uint16 scan_number  # wraps from 65535 to 0
uint16 lost_scans   # how many numbers are missing just before this one
uint8 device_id
uint32 flags        # FLAG_*, and any other bits that were sent
uint32 point_count  # as sent, with the points that have no return
float32 duration    # s from the first measurement to the last

IbeoScannerInfo[] scanners
