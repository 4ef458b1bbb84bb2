"""`reproduce`: the papers' figures and claims."""

import dataclasses
from typing import Any

from ..errors import InputError, suggest
from ..papers import polson_giri, samigulina, sun_huo, ulrich, xue
from ..papers.claims import Claim
from ..reports.tables import text_table
from .folders import Folder, results_folder
from .output import progress_bar

__all__ = ["Reproduction", "reproduce"]

PAPERS = {"ulrich": ulrich, "xue": xue, "polson-giri": polson_giri, "samigulina": samigulina, "sun-huo": sun_huo}


@dataclasses.dataclass(frozen=True)
class Reproduction:
    """Each paper's claims. A claim that fails is a finding, so it leaves `ok` true."""

    claims: dict[str, list[Claim]]

    @property
    def ok(self) -> bool:
        return True

    def summary(self) -> dict[str, Any]:
        return {"ok": self.ok, **dataclasses.asdict(self)}

    def __str__(self) -> str:
        return "\n\n".join(
            text_table([(f"Claim of {paper}", "Published", "Ours", "Verdict"), *map(dataclasses.astuple, claims)])
            for paper, claims in self.claims.items()
        )


def reproduce(
    paper: str | None = None, *, out: Folder = None, overwrite: bool = False, progress: bool = False
) -> Reproduction:
    """Recompute one paper's claims, or all five papers'. With `out`, draw each paper's figures as `PAPER.png`."""
    from ..reports.figures import png
    from ..reports.time_plots import panels

    if paper is not None and paper not in PAPERS:
        raise InputError(f"`{paper}` is not one of the papers. {suggest(paper, PAPERS)}")
    names, claims = list(PAPERS) if paper is None else [paper], {}
    with results_folder(out, overwrite, f"reproduce {paper}", None, [f"{name}.png" for name in names]) as folder:
        with progress_bar(progress, "reproduce", len(names), "paper") as bar:
            for name in names:
                claims[name], drawn = PAPERS[name].findings()
                folder.write(f"{name}.png", lambda drawn=drawn: png(panels(drawn)))
                bar.update()
        done = Reproduction(claims)
        folder.finish(done.summary())
    return done
