"""The objects of FLR's package FLCore: an FLStock and its FLIndices."""
