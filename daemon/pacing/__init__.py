"""Pure rules for when a step may go, with time passed in."""
