"""The `paceline` command, the demo, and the one place that wires everything together."""
