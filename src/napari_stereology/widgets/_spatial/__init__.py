"""The Spatial statistics dock."""
