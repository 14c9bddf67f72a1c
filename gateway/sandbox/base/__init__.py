"""What the simulators share: sockets, the call log, faults and file storage."""
