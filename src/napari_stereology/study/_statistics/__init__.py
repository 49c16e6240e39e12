"""Tests and estimates over animals. They take tables of values, and know nothing of samples."""
