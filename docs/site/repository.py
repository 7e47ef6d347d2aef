"""Brings the README, and the source files that pages link to, into the site.

The pages link to files as they lie in the repository, so that they can be read there too. On the site, each such
file gets a page under source/, and the links are turned to that.
"""

import posixpath
import re
from pathlib import Path

from mkdocs.exceptions import PluginError
from mkdocs.structure.files import File

ROOT = Path(__file__).parents[2]
HOME = "index.md"
CODE_OR_LINK = re.compile(r"```.*?```|`[^`\n]*`|\]\((?!\w+:)(?P<target>[^)#\s]+)", re.S)
LANGUAGES = {".py": "python", ".pyi": "python", ".pyx": "cython", ".pxd": "cython", ".toml": "toml", ".h": "cpp"}
UNSEARCHED = "---\nsearch:\n  exclude: true\n---\n"


def on_files(files, config):
    files.append(File.generated(config, HOME, content=(ROOT / "README.md").read_text(encoding="utf-8")))
    for page in files.documentation_pages():
        for link in CODE_OR_LINK.finditer(page.content_string):
            if link["target"]:
                add_source(in_repository(link["target"], page), files, config)
    return files


def on_page_markdown(markdown, page, config, files):
    def turned(link):
        return "](" + site_address(in_repository(link["target"], page.file)) if link["target"] else link[0]

    return markdown if page.file.src_uri.startswith("source/") else CODE_OR_LINK.sub(turned, markdown)


def in_repository(target, page):
    return posixpath.normpath(target if page.src_uri == HOME else f"docs/{target}")


def site_address(path):
    if path == "README.md":
        return HOME
    if path.startswith("docs/") and not path.startswith("docs/site"):
        return path.removeprefix("docs/")
    return f"source/{path}.md"


def add_source(path, files, config):
    """A file's page shows it. A folder's page lists its files."""
    uri = site_address(path)
    source = ROOT / path
    if not uri.startswith("source/") or files.get_file_from_path(uri):
        return
    if source.is_dir():
        names = sorted(each.name for each in source.iterdir() if each.suffix in LANGUAGES)
        for name in names:
            add_source(f"{path}/{name}", files, config)
        body = "\n".join(f"- [`{name}`]({source.name}/{name}.md)" for name in names)
    elif source.is_file():
        body = f"````{LANGUAGES.get(source.suffix, 'text')}\n{source.read_text(encoding='utf-8')}\n````"
    else:
        raise PluginError(f"a page links to {path}, which does not exist")
    files.append(File.generated(config, uri, content=f"{UNSEARCHED}# `{path}`\n\n{body}\n"))
