"""Run the manual's commands again, and renew the outputs and pictures that its pages show.

On these pages, each `sh` block of ddecrab commands is run. A `text` block after it gets what they
print, and a `table` block only the table in that. images/FOLDER-FIGURE.png is that figure of that
result folder. A `csv`, `toml` or `python` block is saved under the last such file name before it.
"""

import contextlib
import io
import re
import shlex
import shutil
import tempfile
import textwrap
from pathlib import Path

from PIL import Image

from ddecrab.cli import main as ddecrab

ROOT = Path(__file__).parents[1]
PAGES = (
    "README.md",
    "docs/tutorial.md",
    "docs/own-model.md",
    "docs/explore.md",
    "docs/two-species.md",
)
BLOCK = re.compile(r"```(\w+)\n(.*?)```", re.DOTALL)
MOST_LINES, WIDTH = 24, 100


def printed_by(commands: str) -> list[str]:
    with contextlib.redirect_stdout(io.StringIO()) as output:
        for command in commands.splitlines():
            if status := ddecrab(shlex.split(command, comments=True)[1:]):
                raise SystemExit(f"{command} ended with status {status}.")
    return output.getvalue().replace(f"{Path.cwd()}/", "").splitlines()


def renewed(page: str) -> str:
    """Run a page's commands in the working folder, and return the page with their outputs."""
    lines: list[str] = []

    def renew(block: re.Match[str]) -> str:
        language, text = block.groups()
        if language in ("csv", "toml", "python") and (
            names := re.findall(
                rf"`(\w+\.{language.replace('python', 'py')})`", page[: block.start()]
            )
        ):
            Path(names[-1]).write_text(text, encoding="utf-8")
        elif language == "sh" and text.startswith("ddecrab"):
            lines[:] = printed_by(text)
        elif language in ("text", "table"):
            rows = [line for line in lines if "   " in line]
            wrapped = ([x] if x in rows else textwrap.wrap(x, WIDTH) or [""] for x in lines)
            shown = rows if language == "table" else [part for own in wrapped for part in own]
            text = "\n".join([*shown[:MOST_LINES], *["..."] * (len(shown) > MOST_LINES), ""])
        return f"```{language}\n{text}```"

    return BLOCK.sub(renew, page)


def main() -> None:
    for page in (ROOT / name for name in PAGES):
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            shutil.copytree(ROOT / "experiments", "experiments")
            text = renewed(page.read_text(encoding="utf-8"))
            for result, figure in re.findall(r"images/(\w+)-(\w+)\.png", text):
                picture = Image.open(f"{result}/figures/{figure}.png").convert("RGB").quantize(128)
                picture.save(ROOT / f"docs/images/{result}-{figure}.png", optimize=True)
        page.write_text(text, encoding="utf-8")


if __name__ == "__main__":
    main()
