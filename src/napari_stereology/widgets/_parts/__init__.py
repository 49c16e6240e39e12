"""Controls that give all docks one look."""
