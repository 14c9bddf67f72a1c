"""The soak: three replicas under mixed load and random faults, checked against the simulators."""
