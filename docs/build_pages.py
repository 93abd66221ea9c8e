"""MkDocs hook: add the README, the docstrings, and the tutorials with their output and figures."""

import contextlib
import io
import os
import re
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
from mkdocs.structure.files import File, Files

import fcstats

ROOT = Path(__file__).parents[1]


def on_files(files: Files, config: Any) -> Files:
    pages: dict[str, str | bytes] = {"index.md": _front_page(), "docstrings.md": _docstrings()}
    os.environ.setdefault("FCSTATS_HCP", str(ROOT / "build" / "hcp"))
    plt.switch_backend("agg")
    for script in sorted(ROOT.glob("tutorials/*.py")):
        pages |= _tutorial(script)
    for name, content in pages.items():
        files.append(File.generated(config, name, content=content))
    return files


def on_page_markdown(markdown: str, **context: Any) -> str:
    return re.sub(r"\]\((?:\.\./)?(tutorials/\w+)\.py\)", r"](\1.md)", markdown)


def _front_page() -> str:
    text = (ROOT / "README.md").read_text(encoding="utf-8").replace("](docs/", "](")
    return text.replace("[CITATION.cff](CITATION.cff)", "`CITATION.cff`")


def _docstrings() -> str:
    names = (f"::: fcstats.{name}" for name in _public())
    return "\n\n".join(["# Docstrings", *names])


def _public() -> Iterator[str]:
    for name in fcstats.__all__:
        members = getattr(getattr(fcstats, name), "__all__", None)
        yield from [f"{name}.{member}" for member in members] if members else [name]


def _tutorial(script: Path) -> dict[str, str | bytes]:
    parts, figures, names = [], {}, {"__file__": str(script)}
    cells = re.split(r"^# %%", script.read_text(encoding="utf-8"), flags=re.M)[1:]
    with _in_scratch_folder():
        for heading, _, body in (cell.partition("\n") for cell in cells):
            if "[markdown]" in heading:
                parts.append(re.sub(r"^# ?", "", body, flags=re.M))
                continue
            parts.append(f"```python\n{body.strip()}\n```")
            if output := _run(body, script, names):
                parts.append(f"```text\n{output}```")
            for picture in _shown_figures() if "plt.show()" in body else ():
                name = f"{script.stem}_{len(figures)}.png"
                figures[f"tutorials/{name}"] = picture
                parts.append(f"![The figure that this code draws]({name})")
    return {f"tutorials/{script.stem}.md": "\n\n".join(parts), **figures}


@contextlib.contextmanager
def _in_scratch_folder() -> Iterator[None]:
    before = Path.cwd()
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(scratch)
        try:
            yield
        finally:
            os.chdir(before)


def _run(code: str, script: Path, names: dict[str, Any]) -> str:
    """Give what a cell prints, after fcstats' warnings. A numerical warning is an error."""
    with contextlib.redirect_stdout(io.StringIO()) as output, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        warnings.simplefilter("error", RuntimeWarning)
        warnings.simplefilter("always", fcstats.FcstatsWarning)
        warnings.showwarning = lambda message, *where, **more: print("Warning:", message)
        exec(compile(code, script, "exec"), names)
    return output.getvalue()


def _shown_figures() -> Iterator[bytes]:
    for figure in map(plt.figure, plt.get_fignums()):
        picture = io.BytesIO()
        figure.savefig(picture, format="png", dpi=max(figure.dpi, 110))
        plt.close(figure)
        yield picture.getvalue()
