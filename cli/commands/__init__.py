"""The commands that act through the API."""
