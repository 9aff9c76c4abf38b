"""The demo: the real daemon, local mail servers and simulated recipients."""
