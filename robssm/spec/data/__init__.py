"""A program bound to a user's data: its times, its columns and its starting values."""
