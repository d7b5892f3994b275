"""Run the code of some pages, and write its output and pictures back into them.

    python docs/refresh.py README.md docs/tutorial.md

A ``text`` block that follows a ``python`` block is that block's output, and an image that follows
either is its last figure.
"""

import io
import re
import sys
from contextlib import redirect_stdout
from pathlib import Path

import matplotlib.pyplot as plt

BLOCK = re.compile(
    r"^(?P<code>```python\n(?P<source>(?s:.*?))^```\n)"
    r"(?P<output>\n```text\n(?s:.*?)^```\n)?(?P<image>\n!\[.*\]\((?P<path>.*)\)\n)?",
    re.MULTILINE,
)


def refresh(page: Path) -> None:
    """Run `page` from top to bottom."""
    names = {"__name__": page.stem}

    def run(block: re.Match) -> str:
        with redirect_stdout(io.StringIO()) as printed:
            exec(block["source"], names)
        if block["image"]:
            plt.savefig(page.parent / block["path"], dpi=120)
        plt.close("all")
        lines = "".join(f"{line.rstrip()}\n" for line in printed.getvalue().splitlines())
        output = f"\n```text\n{lines}```\n" if block["output"] else ""
        return block["code"] + output + (block["image"] or "")

    page.write_text(BLOCK.sub(run, page.read_text(encoding="utf-8")), encoding="utf-8")


if __name__ == "__main__":
    plt.switch_backend("agg")
    for name in sys.argv[1:]:
        refresh(Path(name))
