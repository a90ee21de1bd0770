"""Draws the comparison with the peers as an SVG."""

from measure import Cost

LABEL_WIDTH, PANEL_WIDTH, BAR_WIDTH, ROW_HEIGHT = 150, 175, 125, 22


def draw(results: dict[str, dict[str, Cost]]) -> str:
    """One panel for each input and step, each with its own scale."""
    panels = [(name, step) for name in results for step in ("pack", "unpack")]
    tools = list(
        dict.fromkeys(job.partition(":")[0] for costs in results.values() for job in costs)
    )
    width, height = LABEL_WIDTH + PANEL_WIDTH * len(panels), ROW_HEIGHT * (len(tools) + 2)
    parts = [
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {width} {height}" width="{width}">',
        "<style>text { font: 12px sans-serif }</style>",
        '<rect width="100%" height="100%" fill="white"/>',
        '<text x="8" y="20" fill="#555">seconds; less is better</text>',
    ]
    for row, tool in enumerate(tools):
        parts.append(f'<text x="8" y="{ROW_HEIGHT * (row + 2)}">{tool}</text>')
    for column, (name, step) in enumerate(panels):
        x = LABEL_WIDTH + PANEL_WIDTH * column
        seconds = [results[name][f"{tool}: {step}"].seconds for tool in tools]
        parts.append(f'<text x="{x}" y="20" style="font-weight: bold">{name}: {step}</text>')
        for row, (tool, value) in enumerate(zip(tools, seconds, strict=True)):
            y, length = ROW_HEIGHT * (row + 2), BAR_WIDTH * value / max(seconds)
            colour = "#1f6feb" if "tercet" in tool else "#a8b1bb"
            parts.append(
                f'<rect x="{x}" y="{y - 12}" width="{length:.1f}" height="15" fill="{colour}"/>'
            )
            parts.append(f'<text x="{x + length + 4:.1f}" y="{y}">{value:.2f}</text>')
    return "\n".join([*parts, "</svg>\n"])
