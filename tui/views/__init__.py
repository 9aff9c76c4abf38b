"""What the console shows: one file for each thing that an operator looks at."""
