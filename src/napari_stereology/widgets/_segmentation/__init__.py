"""The Seeded segmentation dock."""
