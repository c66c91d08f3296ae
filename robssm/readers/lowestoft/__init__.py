"""Folders of Lowestoft files."""
