"""The SVG of interval width against time. It has its own background, so it reads the same on light and dark pages."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from benches.common.report import duration

# The low edge of a band, its middle and its high edge.
Spread = tuple[float, float, float]

WIDTH, HEIGHT = 760, 420
LEFT, RIGHT, TOP, BOTTOM = 96, 724, 76, 364
# Zero has no place on a log axis, so it gets a line of its own under the rest.
WIDEST, NARROWEST, EXACT = 10.0, 1e-3, 10**-3.7
INK, GRID, OURS, THEIRS = "#24292f", "#d8dee4", "#0969da", "#bc4c00"
SAMPLES = 240


@dataclass(frozen=True)
class Axes:
    """Time runs between these powers of ten."""

    first: int
    last: int

    def x(self, seconds: float) -> float:
        return LEFT + (RIGHT - LEFT) * (math.log10(seconds) - self.first) / (self.last - self.first)

    def y(self, width: float) -> float:
        shown = min(max(width, NARROWEST), WIDEST) if width else EXACT
        return TOP + (BOTTOM - TOP) * math.log(WIDEST / shown) / math.log(WIDEST / EXACT)

    def points(self, pairs: list[tuple[float, float]]) -> str:
        return " ".join(f"{self.x(seconds):.1f},{self.y(width):.1f}" for seconds, width in pairs)


def text(x: float, y: float, words: str, anchor: str = "middle", more: str = "") -> str:
    return f'<text x="{x:.1f}" y="{y:.1f}" text-anchor="{anchor}" {more}>{words}</text>'


def grid(axes: Axes) -> list[str]:
    parts = []
    for power in range(axes.first, axes.last + 1):
        x = axes.x(10**power)
        parts += [f'<path d="M{x:.1f} {TOP}V{BOTTOM}" stroke="{GRID}"/>', text(x, BOTTOM + 20, duration(10**power))]
    for width, label in [
        (WIDEST, "≥ 1000%"),
        (1, "100%"),
        (0.1, "10%"),
        (0.01, "1%"),
        (NARROWEST, "≤ 0.1%"),
        (0, "exact"),
    ]:
        y = axes.y(width)
        parts += [f'<path d="M{LEFT} {y:.1f}H{RIGHT}" stroke="{GRID}"/>', text(LEFT - 8, y + 4, label, "end")]
    turned = text(-(TOP + BOTTOM) / 2, 20, "Interval width over the true sum", more='transform="rotate(-90)"')
    return [*parts, turned, text((LEFT + RIGHT) / 2, HEIGHT - 12, "Time since the query began")]


def band(axes: Axes, widths_at: Callable[[float], Spread]) -> list[str]:
    times = [10 ** (axes.first + (axes.last - axes.first) * step / SAMPLES) for step in range(SAMPLES + 1)]
    low, middle, high = (list(zip(times, widths)) for widths in zip(*map(widths_at, times)))
    return [
        f'<polygon points="{axes.points(low + high[::-1])}" fill="{OURS}" fill-opacity="0.18"/>',
        f'<polyline points="{axes.points(middle)}" fill="none" stroke="{OURS}" stroke-width="2.5"/>',
    ]


def finish(x: float, name: str, seconds: float) -> list[str]:
    return [
        f'<path d="M{x:.1f} {TOP}V{BOTTOM}" stroke="{THEIRS}" stroke-width="1.5" stroke-dasharray="5 4"/>',
        f'<circle cx="{x:.1f}" cy="{BOTTOM}" r="4" fill="{THEIRS}"/>',
        text(-TOP - 8, x - 6, f"{name}: {duration(seconds)}", "end", f'fill="{THEIRS}" transform="rotate(-90)"'),
    ]


def draw(title: str, first_seconds: float, widths_at: Callable[[float], Spread], finishes: dict[str, float]) -> str:
    axes = Axes(math.floor(math.log10(first_seconds)), math.ceil(math.log10(max(finishes.values()))))
    key = (
        f'<tspan fill="{OURS}">pcube: the median, and the 10th to 90th percentile.</tspan> '
        f'<tspan fill="{THEIRS}">Dashed: the median time to a peer\'s only answer.</tspan>'
    )
    parts = [
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {WIDTH} {HEIGHT}" width="{WIDTH}" height="{HEIGHT}"',
        f'  role="img" font-family="Helvetica, Arial, DejaVu Sans, sans-serif" font-size="13" fill="{INK}">',
        f"<title>Interval width against time: {title}</title>",
        f'<rect width="{WIDTH}" height="{HEIGHT}" rx="8" fill="#fff"/>',
        text(LEFT, 30, title, "start", 'font-size="16" font-weight="bold"'),
        text(LEFT, 52, key, "start", 'font-size="12"'),
        *grid(axes),
        *band(axes, widths_at),
        *(part for name, seconds in finishes.items() for part in finish(axes.x(seconds), name, seconds)),
        "</svg>\n",
    ]
    return "\n".join(parts)
