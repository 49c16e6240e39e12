"""The Dendrite per length dock."""
