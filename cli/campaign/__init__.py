"""Campaign files: accounts, schedules and sequences as YAML, with the API's field names."""
