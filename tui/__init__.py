"""The Textual console. It reaches the daemon only through the API's client."""
