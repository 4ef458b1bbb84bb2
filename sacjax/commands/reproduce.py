"""`reproduce`: the papers' figures and claims."""

import dataclasses
import functools

from ..errors import InputError, suggest
from ..papers import polson_giri, samigulina, sun_huo, ulrich, xue
from ..papers.claims import Claim, Panel
from ..reports.rows import claim_rows
from ..reports.tables import text_table
from ..results.contents import Contents
from ..results.folders import Folder, results_folder, versions
from ..results.summaries import ReproduceSummary
from .output import progress_bar
from .presentable import Plots, Presentable

__all__ = ["Reproduction", "reproduce"]

PAPERS = {"ulrich": ulrich, "xue": xue, "polson-giri": polson_giri, "samigulina": samigulina, "sun-huo": sun_huo}


@dataclasses.dataclass(frozen=True, repr=False)
class Reproduction(Presentable):
    """Each paper's claims. A claim that fails is a finding, so it leaves `ok` true."""

    claims: dict[str, list[Claim]]
    _panels: dict[str, list[Panel]] = dataclasses.field(default_factory=dict)

    @property
    def ok(self) -> bool:
        return True

    def _summary(self) -> ReproduceSummary:
        return ReproduceSummary(ok=self.ok, claims=self.claims)

    def rows(self) -> list[list[str]]:
        rows = [[paper, *dataclasses.astuple(claim)] for paper, own in self.claims.items() for claim in own]
        return [["Paper", "Claim", "Published", "Ours", "Verdict"], *rows]

    def _contents(self) -> Contents:
        pictures = {paper: functools.partial(_picture, panels) for paper, panels in self._panels.items()}
        return Contents("reproduce", self._summary(), None, versions(), pictures=pictures)

    def _plots(self) -> Plots:
        from ..files.figures import Plot
        from ..reports.paper_plots import panel_plot

        plots: dict[str, Plot] = {
            f"{paper} {place}": functools.partial(panel_plot, panel=panel)
            for paper, panels in self._panels.items()
            for place, panel in enumerate(panels, 1)
        }
        return Plots(plots, list(plots))

    def __str__(self) -> str:
        return "\n\n".join(text_table(claim_rows(paper, own)) for paper, own in self.claims.items())


def _picture(panels: list[Panel]) -> bytes:
    from ..files.figures import png, sheet
    from ..reports.paper_plots import panel_plot

    return png(sheet([functools.partial(panel_plot, panel=panel) for panel in panels]))


def reproduce(
    paper: str | None = None, *, out: Folder = None, overwrite: bool = False, progress: bool = False
) -> Reproduction:
    """Recompute one paper's claims, or all five papers'. With `out`, draw each paper's figures as `PAPER.png`.

    Examples:
        >>> sacjax.reproduce("xue").claims["xue"][0].verdict
        'holds'
    """
    if paper is not None and not (isinstance(paper, str) and paper in PAPERS):
        raise InputError(f"`{paper}` is not one of the papers. {suggest(str(paper), PAPERS)}")
    names = list(PAPERS) if paper is None else [paper]
    claims = {}
    panels = {}
    with results_folder(out, overwrite, f"reproduce {paper}", None, [f"{name}.png" for name in names]) as folder:
        with progress_bar(progress, "reproduce", len(names), "paper") as bar:
            for name in names:
                claims[name], panels[name] = PAPERS[name].findings()
                folder.write(f"{name}.png", functools.partial(_picture, panels[name]))
                bar.update()
        done = Reproduction(claims, panels)
        folder.finish(done.summary())
    return done
