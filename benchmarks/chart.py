"""Draw the batch ratios from `python -m benchmarks --json FILE` as a bar chart."""

import argparse
import json
from html import escape
from pathlib import Path
from typing import Any

WIDTH, LEFT, LONGEST_BAR, TOP, PITCH = 680, 150, 350, 54, 21
# Mid-tones on no background, so that one picture serves light and dark pages.
INK = "#737d88"
COLOURS = {"solve": "#3b82d6", "lstsq": "#1f9d7a", "inv": "#8a63d2", "qr": "#c9802b"}
TITLE = "Times as fast as the best peer, on batches of small systems"


def _text(x: float, y: float, content: str, attributes: str = "") -> str:
    return f'<text x="{x:.1f}" y="{y}" {attributes}>{escape(content.replace("`", ""))}</text>'


def _bar(row: dict[str, Any], y: int, scale: float) -> list[str]:
    length, ratio = row["ratio"] * scale, row["ratio"]
    colour = COLOURS[row["name"].split("`")[1]]
    figure = f"{ratio:.0f}" if ratio >= 10 else f"{ratio:.1f}"
    return [
        _text(LEFT - 8, y + 12, row["name"], 'text-anchor="end"'),
        f'<rect x="{LEFT}" y="{y}" width="{length:.1f}" height="15" rx="2" fill="{colour}"/>',
        _text(LEFT + length + 6, y + 12, f"{figure}\N{MULTIPLICATION SIGN}", 'font-weight="600"'),
        _text(WIDTH - 8, y + 12, row["peer"]["name"], 'text-anchor="end" font-size="11"'),
    ]


def draw(rows: list[dict[str, Any]], machine: dict[str, str]) -> str:
    scale = LONGEST_BAR / max(row["ratio"] for row in rows)
    height = TOP + PITCH * len(rows) + 4
    setting = f"One thread, float64; {machine['CPU']}, {machine['ISA'].split()[0]} kernels"
    parts = [
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{WIDTH}" height="{height}" role="img" '
        f'viewBox="0 0 {WIDTH} {height}" font-family="sans-serif" font-size="13" fill="{INK}">',
        f"<title>{TITLE}</title>",
        _text(8, 20, TITLE, 'font-size="15" font-weight="600"'),
        _text(8, 39, setting, 'font-size="12"'),
        *(part for i, row in enumerate(rows) for part in _bar(row, TOP + PITCH * i, scale)),
        "</svg>\n",
    ]
    return "\n".join(parts)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.chart", description=__doc__)
    parser.add_argument("results", type=Path, metavar="FILE")
    parser.add_argument("-o", "--output", type=Path, default=Path("docs/images/speed.svg"))
    options = parser.parse_args()
    if not options.results.is_file():
        parser.error(f"{options.results} does not exist")
    results = json.loads(options.results.read_text())
    batches = results["sections"].get("batches", [])
    rows = [row for row in batches if row["ratio"] and not row["ours"]["wrong"]]
    if not rows:
        parser.error(f"{options.results} has no batch ratios; run `batches` with its peers")
    options.output.parent.mkdir(parents=True, exist_ok=True)
    options.output.write_text(draw(rows, results["machine"]), encoding="utf-8")


if __name__ == "__main__":
    main()
