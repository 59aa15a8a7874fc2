"""Rewrites the README's links for PyPI, where relative ones lead nowhere.

python scripts/absolute_links.py https://github.com/OWNER/REPOSITORY COMMIT
"""

import re
import sys
from pathlib import Path


def with_absolute_links(text: str, repository: str, commit: str) -> str:
    def absolute(link: re.Match[str]) -> str:
        label, path = link.groups()
        return f"{label}({repository}/{'raw' if label.startswith('!') else 'blob'}/{commit}/{path})"

    return re.sub(r"(!?\[[^\]]*\])\((?!https?:|#)([^)]+)\)", absolute, text)


if __name__ == "__main__":
    readme = Path(__file__).parents[1] / "README.md"
    text = with_absolute_links(readme.read_text(encoding="utf-8"), *sys.argv[1:])
    readme.write_text(text, encoding="utf-8")
