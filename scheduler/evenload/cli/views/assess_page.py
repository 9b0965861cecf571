"""An assessment as one HTML page that loads nothing and runs nothing. Internal."""

from collections.abc import Iterable, Sequence
from html import escape

from evenload.cli.assessment.findings import Findings, Spread
from evenload.cli.views import assess_words as words
from evenload.cli.views.assess_words import Sampling, cores
from evenload.cli.views.wording import percent
from evenload.text import printable

_MOST_ROWS = 15
_FEW_NODES = 40  # up to this many, bars have gaps and the list of nodes is open
_WIDTH, _HEIGHT, _LEFT, _TOP = 400, 180, 44, 10
_STYLE = """
:root { color-scheme: light dark; --ink: #1c2530; --faint: #5d6b7a; --rule: #d9dfe6; --paper: #fff;
  --now: #d9772b; --after: #2a7fbf; --asked: #9aa7b4 }
@media (prefers-color-scheme: dark) { :root { --ink: #e6ebf0; --faint: #9fadbb; --rule: #36414d; --paper: #161b22 } }
* { print-color-adjust: exact }
body { font: 16px/1.5 system-ui, sans-serif; color: var(--ink); background: var(--paper); max-width: 58rem;
  margin: 2rem auto; padding: 0 1rem }
h1 { font-size: 1.6rem; line-height: 1.25 } h2 { font-size: 1.15rem; margin: 2.2rem 0 .4rem }
.faint, th, figcaption span { color: var(--faint); font-weight: normal }
.pair { display: flex; flex-wrap: wrap; gap: 1rem } figure { flex: 1 1 18rem; margin: 0 }
figcaption { font-weight: 600 } figcaption span { display: block; font-size: .9rem }
svg text { fill: var(--faint); font-size: 12px } svg line { stroke: var(--rule) }
svg .mean { stroke: var(--ink); stroke-dasharray: 5 4 }
.now { fill: var(--now); --bar: var(--now) } .after { fill: var(--after); --bar: var(--after) }
.asked { --bar: var(--asked) }
.scroll { overflow-x: auto } table { border-collapse: collapse; width: 100%; min-width: 42rem; font-size: .9rem }
th, td { text-align: left; padding: .25rem .6rem .25rem 0; border-bottom: 1px solid var(--rule) }
td { overflow-wrap: anywhere; min-width: 3.5rem; font-variant-numeric: tabular-nums }
td.now, td.after, td.asked { width: 22%; min-width: 7rem }
td div { display: inline-block; height: .7rem; margin-right: .4rem; background: var(--bar) }
pre { padding: .7rem; border: 1px solid var(--rule); overflow-x: auto } summary { cursor: pointer }
"""


def assessment_as_page(found: Findings, sampling: Sampling | None, warnings: Sequence[str]) -> str:
    top = max(1.0, found.now.highest, found.after.highest)
    now = "Guessed from requests" if found.load == "guessed" else "Now"
    parts = [
        '<!doctype html><html lang="en"><head><meta charset="utf-8">',
        """<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">""",
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>evenload assessment</title><style>{_STYLE}</style></head><body>",
        f'<p class="faint">evenload assessment: {_text(words.scope(found, sampling))}</p>',
        f"<h1>{_text(words.verdict(found))}</h1><p>{_text(words.node_count(found))}</p>",
        "<h2>Each node's CPU utilisation, hottest first</h2>",
        '<div class="pair">',
        _profile(now, "now", [node.utilization for node in found.counted], found.now, found, top),
        _profile("With evenload", "after", [node.after for node in found.counted], found.after, found, top),
        "</div>",
        *_workloads(found),
        *_namespaces(found),
        *_nodes(found, now, top),
        '<h2>What these figures rest on</h2><ul class="faint">',
        *(f"<li>{_text(note)}</li>" for note in [*words.caveats(found), *warnings[:_MOST_ROWS]]),
        "</ul></body></html>\n",
    ]
    return "\n".join(parts)


def _text(text: str) -> str:
    """Every text from a cluster passes through here."""
    return escape(printable(text))


def _profile(title: str, kind: str, shares: list[float], spread: Spread, found: Findings, top: float) -> str:
    def y(share: float) -> str:
        return f"{_TOP + _HEIGHT * (1 - share / top):.1f}"

    step, right = _WIDTH / len(shares), _LEFT + _WIDTH
    path = ""
    for index, share in enumerate(sorted(shares, reverse=True)):
        if len(shares) <= _FEW_NODES:
            path += f"M{_LEFT + (index + 0.1) * step:.2f} {y(0)}V{y(share)}h{0.8 * step:.2f}V{y(0)}z"
        else:  # one outline: bars thinner than a pixel would blur
            path += f"{'' if index else f'M{_LEFT} {y(0)}'}V{y(share)}H{_LEFT + (index + 1) * step:.2f}"
    grid = "".join(
        f'<line x1="{_LEFT}" x2="{right}" y1="{y(share)}" y2="{y(share)}"/>'
        f'<text x="{_LEFT - 6}" y="{y(share)}" dy="4" text-anchor="end">{percent(share)}</text>'
        for share in ((0, 0.25, 0.5, 0.75, 1) if top < 2 else (0, top / 2, top))
    )
    summary = (
        f"{percent(spread.lowest)} to {percent(spread.highest)}; "
        f"{spread.above_target:,} of {len(shares):,} above {percent(found.target)}"
    )
    return (
        f"<figure><figcaption>{title}<span>{summary}</span></figcaption>"
        f'<svg viewBox="0 0 {right + 4} {_HEIGHT + 2 * _TOP}" role="img" aria-label="{title}: {summary}">{grid}'
        f'<path class="{kind}" d="{path}V{y(0)}z"/>'
        f'<line class="mean" x1="{_LEFT}" x2="{right}" y1="{y(found.mean)}" y2="{y(found.mean)}"/>'
        f'<text x="{right}" y="{y(found.mean)}" dy="-8" text-anchor="end">mean {percent(found.mean)}</text>'
        "</svg></figure>"
    )


def _cell(text: str) -> str:
    return f"<td>{_text(text)}</td>"


def _bar(kind: str, share: float, label: str) -> str:
    return f'<td class="{kind}"><div style="width:{65 * min(share, 1):.1f}%"></div>{label}</td>'


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    head = "".join(f"<th>{title}</th>" for title in header)
    body = "\n".join(f"<tr>{''.join(row)}</tr>" for row in rows)
    return f'<div class="scroll"><table><tr>{head}</tr>\n{body}</table></div>'


def _workloads(found: Findings) -> list[str]:
    shown = [each for each in found.workloads if each.far_off][:_MOST_ROWS]
    if not shown:
        return []
    most = max(max(each.requested_cores, each.used_cores) for each in shown)
    rows = (
        [
            *map(_cell, (each.namespace, each.name, f"{each.pods:,}")),
            _bar("asked", each.requested_cores / most, cores(each.requested_cores)),
            _bar("now", each.used_cores / most, cores(each.used_cores)),
        ]
        for each in shown
    )
    header = ["Namespace", "Workload", "Pods", "Cores requested", "Cores used"]
    return ["<h2>Requests furthest from use</h2>", _table(header, rows)]


def _namespaces(found: Findings) -> list[str]:
    shown = words.first_namespaces(found)[:_MOST_ROWS]
    if not shown:
        return []
    rows = (
        [
            *map(_cell, (each.name, f"{each.pods:,}", cores(each.used_cores))),
            _bar("now", each.excess_cores / shown[0].excess_cores, cores(each.excess_cores)),
        ]
        for each in shown
    )
    return [
        "<h2>Namespaces to start with</h2>",
        _table(["Namespace", "Movable pods", "Cores used", "Cores above the mean"], rows),
        "<p>Once evenload is installed, this sends a namespace's new pods to it:</p>",
        f"<pre>{_text(words.opt_in_command(shown[0].name))}</pre>",
    ]


def _nodes(found: Findings, now: str, top: float) -> list[str]:
    nodes = sorted(found.counted, key=lambda node: -node.utilization)
    rows = (
        [
            *map(_cell, (node.name, f"{node.cores:g}", percent(node.requested_cores / node.cores))),
            _bar("now", node.utilization / top, percent(node.utilization)),
            _bar("after", node.after / top, percent(node.after)),
        ]
        for node in nodes
    )
    return [
        f"<h2>Nodes</h2><details{' open' if len(nodes) <= _FEW_NODES else ''}><summary>All {len(nodes):,}</summary>",
        _table(["Node", "Cores", "Requested", now, "With evenload"], rows),
        "</details>",
    ]
