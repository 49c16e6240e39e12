"""The Counting brick dock."""
