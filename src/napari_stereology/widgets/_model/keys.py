"""Keys that work whichever layer is active."""

from collections.abc import Callable
from typing import Any

from napari.layers import Labels

from .session import Session

# napari gives these to a Labels layer, whose keys beat the viewer's.
_ON_LABELS = ("Control-Z", "Control-Shift-Z", "Delete", "Backspace")


class Keys:
    """One dock's keys. Where two docks bind one, the newer has it until it closes."""

    def __init__(self, session: Session) -> None:
        self._session = session
        self._actions: dict[str, Callable[..., None]] = {}
        self._layers: list[Labels] = []
        session.keys.append(self)
        session.inputs_changed.connect(self._follow_labels)

    def bind(self, keys: str, action: Callable[..., None]) -> None:
        self._actions[keys] = action
        self._apply(keys, action)

    def _follow_labels(self) -> None:
        if self._session.labels is not None and self._session.labels not in self._layers:
            self._apply_all()

    def _apply_all(self) -> None:
        for keys, action in self._actions.items():
            self._apply(keys, action)

    def _apply(self, keys: str, action: Callable[..., None] | None) -> None:
        layers, labels = self._session.viewer.layers, self._session.labels
        self._layers = [n for n in dict.fromkeys([*self._layers, labels]) if n in list(layers)]
        owners: list[Any] = [] if keys in ("Delete", "Backspace") else [self._session.viewer]
        for owner in owners + (self._layers if keys in _ON_LABELS else []):
            owner.bind_key(keys, action, overwrite=True)

    def release(self) -> None:
        self._session.inputs_changed.disconnect(self._follow_labels)
        self._session.keys.remove(self)
        for keys in self._actions:
            self._apply(keys, None)
        for other in self._session.keys:
            other._apply_all()
