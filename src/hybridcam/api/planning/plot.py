"""Draw a plan's spectra, after figure 3 of Agrawal et al."""

from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from hybridcam.api.planning.planner import Plan
from hybridcam.errors import HybridcamError
from hybridcam.io.staging import check_free, staged

SUFFIXES = (".png", ".jpg", ".jpeg", ".pdf")
PANEL, PLOT = (600, 440), (70, 70, 570, 380)  # a panel's size, and the left, top, right and bottom of its axes
FINENESS = 3  # Pillow draws lines with hard edges, so they are drawn large and scaled down
FLOOR_DB = -60
# Okabe and Ito's colours, which stay apart for the colour-blind.
COLOURS = ("#e69f00", "#56b4e9", "#009e73", "#cc79a7", "#0072b2", "#d55e00", "#f0e442", "#999999")

Curve = tuple[str, list[float], str]  # label, gains, colour


def check_plot_path(path: Path) -> None:
    if path.suffix.lower() not in SUFFIXES:
        raise HybridcamError(f"{path}: a plot's name must end in one of {', '.join(SUFFIXES)}")
    check_free(path)


def save_plot(plan: Plan, path: Path) -> None:
    spectra, joint = plan.spectra, ("joint", plan.spectra.joint, "black")
    each = [(f"{ms:.4g}", gains, hue) for ms, gains, hue in zip(plan.exposures_ms, spectra.each, COLOURS, strict=False)]
    others = [
        (f"equal, f = {plan.equal_noise_factor:.2f}", spectra.equal, COLOURS[5]),
        ("coded", spectra.coded, COLOURS[1]),
    ]
    picture = Image.new("RGB", (2 * PANEL[0], PANEL[1]))
    picture.paste(_panel("Each exposure (ms) has nulls, which the others fill", [*each, joint]))
    compared = [*others, (f"joint, f = {plan.noise_factor:.2f}", *joint[1:])]
    picture.paste(_panel("Beside equal exposures and a coded shutter", compared), (PANEL[0], 0))
    with staged(path) as draft:
        picture.save(draft)


def _panel(title: str, curves: list[Curve]) -> Image.Image:
    image = Image.new("RGB", (PANEL[0] * FINENESS, PANEL[1] * FINENESS), "white")
    draw, (left, top, right, bottom) = ImageDraw.Draw(image), PLOT

    def line(points: list[tuple[float, float]], colour: str, width: float) -> None:
        draw.line([(x * FINENESS, y * FINENESS) for x, y in points], colour, round(width * FINENESS), "curve")

    def text(x: float, y: float, words: str, anchor: str, size: int = 13) -> float:
        font = ImageFont.load_default(size * FINENESS)
        draw.text((x * FINENESS, y * FINENESS), words, "black", font, anchor)
        return draw.textlength(words, font) / FINENESS

    text(left, 20, title, "lm", 16)
    text((left + right) / 2, bottom + 40, "cycles per pixel along the motion", "mm")
    for share in np.linspace(0, 1, 7):
        y = top + share * (bottom - top)
        line([(left, y), (right, y)], "#dddddd", 1)
        text(left - 8, y, f"{round(share * FLOOR_DB)} dB", "rm")
    for share in np.linspace(0, 1, 6):
        text(left + share * (right - left), bottom + 16, f"{share / 2:.1f}", "mm")
    legend_x = float(left)
    for label, gains, colour in curves:
        depths = 20 * np.log10(np.maximum(gains, 10 ** (FLOOR_DB / 20))) / FLOOR_DB
        width = 2.4 if colour == "black" else 1.3
        line(list(zip(np.linspace(left, right, len(gains)), top + depths * (bottom - top), strict=True)), colour, width)
        line([(legend_x, 48), (legend_x + 12, 48)], colour, 3)
        legend_x += text(legend_x + 16, 48, label, "lm") + 28
    return image.resize(PANEL, Image.Resampling.LANCZOS)
