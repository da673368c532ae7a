"""What happens to points, written once for every format and driver."""
