"""Contact files: reading them as people saved them, and writing the CSV export. `reader` is the way in."""
