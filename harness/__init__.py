"""What tests and benchmarks both run on: real servers, traffic to send them, and faults to strike them with."""
