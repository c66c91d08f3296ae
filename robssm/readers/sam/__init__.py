"""SAM's configuration."""
