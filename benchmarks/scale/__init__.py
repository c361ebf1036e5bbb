"""What the service costs beside the simulator. Run `python -m benchmarks.scale`."""
