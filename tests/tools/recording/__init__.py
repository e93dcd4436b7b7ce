"""The parts of record_release.py."""
