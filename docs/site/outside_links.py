"""The site holds docs/ alone, so a link to another file of the repository becomes that file's path."""

import re


def on_page_markdown(markdown, **_):
    return re.sub(r"\[([^]]+)\]\(\.\./([^)#]+)[^)]*\)", r"\1 (the repository's `\2`)", markdown)
