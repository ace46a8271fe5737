"""Line charts as inline SVG."""

import math
from collections.abc import Callable, Sequence
from html import escape
from typing import NamedTuple

from pacerank_cli.output import number

_COLOURS = ("#1f6feb", "#d1600a", "#1a7f37", "#8250df", "#bf3989", "#0a7d8c", "#9a6700", "#cf222e")
_WIDTH = 480
_HEIGHT = 260
# The margins around the plot.
_LEFT = 62
_RIGHT = 18
_TOP = 10
_BOTTOM = 42


class Line(NamedTuple):
    """One line of a chart. A guide, such as a promise or an ideal, is drawn dashed and grey."""

    name: str
    xs: Sequence[float]
    ys: Sequence[float]
    guide: bool = False


class Axis(NamedTuple):
    """A chart's x axis. `ticks` has the text at each place, from left to right, and spans all points."""

    label: str
    ticks: dict[float, str]


def number_axis(label: str, values: Sequence[float]) -> Axis:
    return Axis(label, {value: number(value) for value in _ticks(values)})


def chart(
    title: str, lines: Sequence[Line], x_axis: Axis | str, y_format: Callable[[float], str] = number
) -> str:
    """A line chart as HTML. If `x_axis` is only a label, its ticks are round numbers."""
    lines = [line for line in lines if len(line.xs)]
    if not lines:
        return ""
    if isinstance(x_axis, str):
        x_axis = number_axis(x_axis, [x for line in lines for x in line.xs])
    x_ticks = list(x_axis.ticks)
    y_ticks = _ticks([y for line in lines for y in line.ys])

    def across(x: float) -> float:
        return _LEFT + (x - x_ticks[0]) / (x_ticks[-1] - x_ticks[0]) * (_WIDTH - _LEFT - _RIGHT)

    def down(y: float) -> float:
        return _TOP + (y_ticks[-1] - y) / (y_ticks[-1] - y_ticks[0]) * (_HEIGHT - _TOP - _BOTTOM)

    parts = [
        f'<path class="grid" d="M{_LEFT} {down(y):.1f}H{_WIDTH - _RIGHT}"/>'
        f'<text x="{_LEFT - 6}" y="{down(y) + 4:.1f}" text-anchor="end">{y_format(y)}</text>'
        for y in y_ticks
    ]
    parts += [_label(across(x), _HEIGHT - _BOTTOM + 16, text) for x, text in x_axis.ticks.items()]
    parts.append(_label((_WIDTH + _LEFT) / 2, _HEIGHT - 6, x_axis.label))
    legend = []
    for index, line in enumerate(sorted(lines, key=lambda line: line.guide)):
        colour = "#57606a" if line.guide else _COLOURS[index % len(_COLOURS)]
        spots = [(across(x), down(y)) for x, y in zip(line.xs, line.ys)]
        points = " ".join(f"{x:.1f},{y:.1f}" for x, y in spots)
        kind = "guide" if line.guide else ""
        parts.append(f'<polyline class="{kind}" stroke="{colour}" points="{points}"/>')
        if len(spots) <= 25 and not line.guide:
            parts += [
                f'<circle cx="{x:.1f}" cy="{y:.1f}" r="2.5" fill="{colour}"/>' for x, y in spots
            ]
        legend.append(
            f'<span><b style="color:{colour}">{"╍" if line.guide else "━"}</b> {escape(line.name)}</span>'
        )
    return (
        f"<figure><figcaption>{escape(title)}</figcaption>"
        f'<svg viewBox="0 0 {_WIDTH} {_HEIGHT}" role="img" aria-label="{escape(title)}">'
        f"{''.join(parts)}</svg>"
        f'<p class="legend">{"".join(legend) if len(lines) > 1 else ""}</p></figure>'
    )


def percent(value: float) -> str:
    return f"{number(100.0 * value)}%"


def _label(x: float, y: float, text: str) -> str:
    return f'<text x="{x:.1f}" y="{y:.1f}" text-anchor="middle">{escape(text)}</text>'


def _ticks(values: Sequence[float]) -> list[float]:
    """About five round numbers that span the values."""
    low = min(values)
    high = max(values)
    if high - low <= 1e-4 * max(abs(low), abs(high)):
        pad = abs(high) / 100 or 1.0
        low = low - pad
        high = high + pad
    # The step is the least of 1, 2, 5 or 10 times a power of ten that covers the range in six
    # steps. The small excesses here and below allow for rounding.
    power = 10.0 ** math.floor(math.log10((high - low) / 6))
    step = next(
        power * factor for factor in (1, 2, 5, 10) if (high - low) / (power * factor) <= 6.001
    )
    first = math.floor(low / step + 1e-9)
    last = math.ceil(high / step - 1e-9)
    return [index * step for index in range(first, last + 1)]
