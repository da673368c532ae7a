# One value of an ibeo measurement list, with the meaning of its key.

uint16 key     # as sent
string name    # such as yaw_rate; empty if the key is not documented
string unit    # such as rad/s; empty if there is none
float64 value  # NaN for a string, and for a key without a value
string text    # a string's value, or the exact digits of a 64-bit integer; otherwise empty
