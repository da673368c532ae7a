"""From the bytes of each data type to its fields."""
