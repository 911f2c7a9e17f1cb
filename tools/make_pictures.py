"""Remake the pictures of the manual: ``python tools/make_pictures.py [NAME ...]``, by default all of them.

A NAME is that of a script in examples/, or of a page in PAGES. The PNG files that it saves go to docs/pictures/NAME/.
"""

import contextlib
import re
import runpy
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from PIL import Image

ROOT = Path(__file__).resolve().parents[1]
PAGES = {"readme": ROOT / "README.md", **{page.stem: page for page in (ROOT / "docs").glob("*tutorial.md")}}
SOURCES = PAGES | {script.stem: script for script in sorted((ROOT / "examples").glob("*.py"))}
WIDEST = 1100  # pixels


def run_page(page: Path) -> None:
    names: dict[str, object] = {}
    for language, code in re.findall(r"^```(\w+)\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE):
        if language == "python":
            exec(code, names)
        elif language == "sh":
            for line in re.findall(r"^swingsim .*", code, re.MULTILINE):
                subprocess.run([sys.executable, "-m", *shlex.split(line, comments=True)], check=True)


def remake(name: str) -> None:
    source, folder = SOURCES[name], ROOT / "docs" / "pictures" / name
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        if name in PAGES:
            run_page(source)
        else:
            runpy.run_path(str(source), run_name="__main__")
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir(parents=True)
        for path in Path().glob("*.png"):
            if name in PAGES and f"pictures/{name}/{path.name}" not in source.read_text("utf-8"):
                continue
            picture = Image.open(path).convert("RGB")
            picture.thumbnail((WIDEST, picture.height), Image.Resampling.LANCZOS)
            picture.quantize(256, Image.Quantize.FASTOCTREE).save(folder / path.name, optimize=True)


if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(SOURCES):
        sys.exit(f"There are no pictures of {', '.join(sorted(unknown))}. Choose from {', '.join(SOURCES)}.")
    for name in sys.argv[1:] or SOURCES:
        remake(name)
