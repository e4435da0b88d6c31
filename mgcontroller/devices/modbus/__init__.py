"""What the `sunspec` and `modbus` drivers share. Addresses are zero-based, as they are sent."""
