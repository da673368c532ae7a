"""Message framing, NTP time, commands and parameters."""
