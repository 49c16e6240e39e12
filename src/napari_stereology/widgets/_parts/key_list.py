"""Every key of every dock. A test holds this list against those that are bound."""

from qtpy.QtWidgets import QMessageBox, QWidget

KEYS = {
    "All docks": {"U, Ctrl+Z": "Undo", "Ctrl+Shift+Z": "Do again"},
    "Seeded segmentation": {
        "G": "Clicks grow objects, or do not",
        "J, K": "Make the chosen object narrower or wider",
        "Shift+J, Shift+K": "Drop the section in view from it, or add one",
        "Shift+W": "Join it to its neighbour",
        ".": "Peek under the objects",
        "8, 9, 0": "Asymmetric, symmetric, your own class",
        ",": "Its target is a spine",
        ";": "Its target is a shaft",
        "'": "Begin a new cell, in the Trace tab",
        "Shift+H, Shift+N": "Carry its outline to the section before, or to the next",
        "Shift+G": "Fill between its outlines",
        "Q, Delete, Backspace": "Delete or reject",
        "W": "Accept a proposal",
        "N": "Skip a proposal, or go on with the sweep",
    },
    "Counting brick, when marking": {
        "H": "Flicker with the next section",
        "[, ]": "The object's first and last section",
    },
    "Alignment, while its preview is the active layer": {
        "Left, Right, Up, Down": "Move the section. Shift makes any step fine",
        "Q, E": "Rotate",
        "Z, X": "Scale",
        "A, D, W, S": "Skew",
        "C, V, B, N": "Squeeze",
        "R, T": "Stretch",
        "F": "Next view",
        "L": "Lock the section",
    },
}


def show_keys(parent: QWidget) -> None:
    rows = [
        f"<tr><th colspan=2 align=left>{dock}</th></tr>"
        + "".join(f"<tr><td>{keys}</td><td>{what}</td></tr>" for keys, what in own.items())
        for dock, own in KEYS.items()
    ]
    QMessageBox.information(parent, "Keys", f"<table cellpadding=3>{''.join(rows)}</table>")
