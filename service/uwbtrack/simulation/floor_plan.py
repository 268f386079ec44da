"""A floor plan and zones for the simulated room."""

import io
from typing import Any

from PIL import Image, ImageDraw, ImageFont

from uwbtrack.simulation.room import SimulatedRoom

_SCALE, _BORDER = 70, 2.0
_WALL, _FITTING, _LABEL = "#4a5565", "#c3ccd8", "#6b7686"


def zones(room: SimulatedRoom) -> dict[str, list[list[float]]]:
    shares = {
        "Goods in": [(0.03, 0.3), (0.24, 0.3), (0.24, 0.8), (0.03, 0.8)],
        "Assembly": [(0.38, 0.55), (0.66, 0.55), (0.66, 0.92), (0.38, 0.92)],
        "Robot cell": [(0.72, 0.1), (0.96, 0.1), (0.96, 0.55), (0.82, 0.55), (0.72, 0.38)],
    }
    return {name: (room.size * corners).round(2).tolist() for name, corners in shares.items()}


def draw_plan(room: SimulatedRoom) -> tuple[bytes, list[dict[str, Any]]]:
    """Return a PNG of a hall with its racks and offices around it, and two known points."""

    def pixel(x: float, y: float) -> tuple[float, float]:
        return (x + _BORDER) * _SCALE, (room.depth + _BORDER - y) * _SCALE

    def box(x: float, y: float, across: float, depth: float, **style: Any) -> None:
        pen.rectangle([pixel(x, y + depth), pixel(x + across, y)], **style)

    image = Image.new("RGBA", [round((side + 2 * _BORDER) * _SCALE) for side in room.size])
    pen, font = ImageDraw.Draw(image), ImageFont.load_default(26)
    box(-1, -1.1, room.width + 2, room.depth + 2.9, fill="#f7f8fa", outline=_WALL, width=10)
    for x in range(0, int(room.width), 2):
        box(x + 0.1, -0.85, 1.8, 0.75, fill="#e4e9f0", outline=_FITTING, width=3)
    names = "Stores", "Quality", "Workshop", "Office", "Canteen"
    bay = (room.width + 2) / len(names)
    for number, name in enumerate(names):
        box(number * bay - 1, room.depth, bay + 0.07 * (number < len(names) - 1), 1.8, outline=_WALL, width=5)
        box(number * bay - 0.4, room.depth - 0.02, 0.9, 0.12, fill="#f7f8fa")
        pen.text(pixel((number + 0.5) * bay - 1, room.depth + 0.9), name, _LABEL, font, anchor="mm")
    for y in (0.35, 0.58):
        box(-1.05, y * room.depth, 0.25, 2, fill=_FITTING)
    png = io.BytesIO()
    image.save(png, "png")
    return png.getvalue(), [{"pixel": pixel(*place), "position": place} for place in ((0, 0), (room.width, 0))]
