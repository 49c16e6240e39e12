"""What an origin can be. A slash nests a type under another, as for classes of objects."""

from ..objects._classes import ASYMMETRIC, SYMMETRIC, UNCLASSIFIED

SPINE, FILOPODIUM, SHAFT = "spine", "filopodium", "shaft synapse"
#: A stamp in the Harris convention, which does not say what it marks.
PROTRUSION = "protrusion"
#: Not an origin: a synapse whose origin is not marked, which counts where it lies.
LONE_SYNAPSE = "synapse without origin"
TYPES = (
    SPINE,
    *(f"{SPINE}/{shape}" for shape in ("thin", "stubby", "mushroom", "branched")),
    FILOPODIUM,
    f"{SHAFT}/{ASYMMETRIC}",
    f"{SHAFT}/{SYMMETRIC}",
    SHAFT,
)
SYNAPSE_CLASSES = (ASYMMETRIC, SYMMETRIC, UNCLASSIFIED)
