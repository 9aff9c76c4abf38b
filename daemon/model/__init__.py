"""Structs, enums and state transitions, defined once for store, API, client and console."""
