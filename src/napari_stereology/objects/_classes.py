"""The classes that every study starts with."""

ASYMMETRIC = "asymmetric"
SYMMETRIC = "symmetric"
UNCLASSIFIED = "unclassified"
