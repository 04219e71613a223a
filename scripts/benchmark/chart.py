"""The ratios that have targets, as a bar chart in SVG."""

from html import escape

from .scenarios import Figure, Results

WIDTH, ROW, LEFT, SPAN = 940, 28, 430, 300
MET, MISSED = "#2f7fc1", "#d9730d"


def _bar(figure: Figure, results: Results, top: int, scale: float) -> str:
    assert figure.target
    bound, limit = figure.target
    value, is_met = figure.value(results), figure.is_met(results)
    note = f"{value:.2f} ({bound} {limit}{'' if is_met else ': missed'})"
    return (
        f'<text x="{LEFT - 10}" y="{top + 14}" text-anchor="end">{escape(figure.title)}</text>\n'
        f'<rect x="{LEFT}" y="{top}" width="{value * scale:.1f}" height="18" '
        f'fill="{MET if is_met else MISSED}"/>\n'
        f'<path d="M{LEFT + limit * scale:.1f} {top - 3}v24" stroke="#222" stroke-width="2"/>\n'
        f'<text x="{LEFT + max(value, limit) * scale + 8:.1f}" y="{top + 14}">{note}</text>\n'
    )


def draw(figures: list[Figure], results: Results) -> str:
    """The chart has a background of its own, so that it reads on a dark page as on a light one."""
    ratios = [(each, each.target[1]) for each in figures if each.against and each.target]
    longest = max((max(each.value(results), limit) for each, limit in ratios), default=1)
    height = ROW * (len(ratios) + 2)
    bars = (_bar(each, results, 44 + ROW * n, SPAN / longest) for n, (each, _) in enumerate(ratios))
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {WIDTH} {height}" width="{WIDTH}" '
        'font-family="sans-serif" font-size="12" fill="#222" role="img">\n'
        "<title>Measured ratios and their targets</title>\n"
        f'<rect width="{WIDTH}" height="{height}" rx="6" fill="#fff"/>\n'
        f'<text x="{LEFT}" y="26" font-weight="bold">Measured ratios; a line marks each target'
        f'</text>\n{"".join(bars)}</svg>\n'
    )
