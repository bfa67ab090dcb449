"""A MkDocs hook: a strict build fails if a public name, method or attribute is left out."""

import logging
import re
from pathlib import Path
from typing import Any

PINNED = Path(__file__).parents[2] / "tests" / "public_api.txt"


def on_post_build(config: Any) -> None:
    pages = "".join(page.read_text("utf-8") for page in Path(config.site_dir).glob("reference/*"))
    shown = set(re.findall(r'id="bayesjax\.([\w.]+)"', pages))
    # A subpackage's name may also be offered at the top level.
    shown |= {name.partition(".")[2] for name in shown}
    for name in re.findall(r"(?m)^bj\.([\w.]+)$", PINNED.read_text("utf-8")):
        if name not in shown:
            logging.getLogger("mkdocs.hooks").warning("The API reference lacks bj.%s.", name)
