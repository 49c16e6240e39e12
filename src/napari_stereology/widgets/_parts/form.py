"""A magicgui control for each field of a settings class, which a dock then lays out."""

from collections.abc import Callable, Iterable
from dataclasses import Field, fields, replace
from functools import partial
from typing import Any, Generic, TypeVar

from magicgui.widgets import create_widget
from qtpy.QtWidgets import QComboBox, QDoubleSpinBox, QLineEdit

from ...study._work.settings import Settings
from .controls import as_number_box, refill, tamed

S = TypeVar("S", bound=Settings)


class Form(Generic[S]):
    def __init__(self, settings: S, edited: Callable[..., object] | None = None) -> None:
        """``edited`` gets what the user has changed, as a keyword."""
        self._settings, self._edited, self._is_showing = settings, edited, False
        self._factors: dict[str, float | None] = {}
        own = [field for field in fields(settings) if "description" in field.metadata]
        #: A script may give 3 for 3.0, so the value on show does not tell.
        self._whole = {field.name for field in own if field.type is int}
        #: One for each field, or three for z, y and x.
        self._widgets = {field.name: self._built(field) for field in own}
        self.show(settings)

    def _built(self, field: Field) -> list[Any]:
        default = getattr(self._settings, field.name)
        parts = default if isinstance(default, tuple) else [default]
        widgets = [_widget(field, type(part)) for part in parts]
        self._factors[field.name] = field.metadata.get("factor")
        for widget in widgets:
            widget.changed.connect(partial(self._changed, field.name))
        return widgets

    def __getitem__(self, name: str) -> Any:
        """A field's Qt control, or its three."""
        controls = [widget.native for widget in self._widgets[name]]
        return controls if len(controls) > 1 else controls[0]

    @property
    def value(self) -> S:
        return self._settings

    def _changed(self, name: str, *_: object) -> None:
        if self._is_showing:
            return
        values = [widget.value for widget in self._widgets[name]]
        if factor := self._factors[name]:
            values = [own / factor for own in values]
        value: Any = tuple(values) if len(values) > 1 else values[0]
        value = value.strip() if isinstance(self[name], QLineEdit) else value
        value = int(value) if name in self._whole else value
        self._settings = replace(self._settings, **{name: value})
        if self._edited is not None:
            self._edited(**{name: value})

    def show(self, settings: S) -> None:
        self._settings, self._is_showing = settings, True
        for name, widgets in self._widgets.items():
            value = getattr(settings, name)
            for widget, own in zip(widgets, value if widgets[1:] else [value], strict=True):
                _show(widget, own * factor if (factor := self._factors[name]) else own)
        self._is_showing = False

    def offer(self, name: str, options: Iterable[tuple[str, Any]], gone: str = "") -> None:
        """A choice that has gone stays in the list, so that the list shows what is in force."""
        box, options, chosen = self[name], list(options), getattr(self._settings, name)
        if chosen and chosen not in [value for _, value in options]:
            options.append((gone or f"{chosen} (missing)", chosen))
        if options != [(box.itemText(n), box.itemData(n)) for n in range(box.count())]:
            refill(box, options, chosen)


def _widget(field: Field, kind: type) -> Any:
    own = field.metadata
    if "choices" in own:
        options = {"choices": list(own["choices"].items())}
        widget = create_widget(widget_type="ComboBox", name=field.name, options=options)
    elif kind in (int, float):
        options = {"min": own.get("low", 0), "max": own.get("high", 1e9)}
        widget = create_widget(annotation=float, name=field.name, options=options)
        decimals = own.get("decimals", 0 if kind is int else 3)
        as_number_box(widget.native, decimals, own.get("unit", ""), own.get("blank", ""))
        widget.min = own.get("low", 0)  # It was rounded to the decimals that the box began with.
    elif kind is bool:
        widget = create_widget(annotation=bool, name=field.name, options={"text": own["label"]})
        widget.tooltip = own["description"]
        return widget
    else:
        widget = create_widget(annotation=str, name=field.name)
    tamed(widget.native, own["description"])
    return widget


def _show(widget: Any, value: Any) -> None:
    """Through Qt, as magicgui refuses a value that its control does not offer."""
    control = widget.native
    if isinstance(control, QComboBox):
        control.setCurrentIndex(max(control.findData(value), 0))
    elif isinstance(control, QDoubleSpinBox):
        if control.value() != value:
            control.setValue(value)
    elif (widget.value.strip() if isinstance(value, str) else widget.value) != value:
        widget.value = value
