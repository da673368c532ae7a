# Names one clock of an ibeo system.

uint8 KIND_UNKNOWN=0
uint8 KIND_SCANNER=1
uint8 KIND_ECU=2
uint8 KIND_CAN=3
uint8 KIND_CAMERA=4
uint8 KIND_GPS_IMU=5

uint8 id
uint8 kind  # KIND_*; higher codes differ between ibeo's versions, and are passed on
