"""Pure rules that read and write contact files."""
