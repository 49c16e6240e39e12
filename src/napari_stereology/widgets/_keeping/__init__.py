"""Keeping the work: layers to and from a study, autosave, recovery, and asking before a loss."""
