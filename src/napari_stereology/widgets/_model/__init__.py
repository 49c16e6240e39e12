"""What the docks share for one viewer. It outlives them, so closing a dock loses nothing."""
