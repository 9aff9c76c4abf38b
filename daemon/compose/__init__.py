"""Pure rules that turn a step and a person into the bytes to send."""
