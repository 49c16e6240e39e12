"""The Boutons dock."""
