"""MkDocs hooks that add the pages from outside docs/, and the API reference of every public name."""

import functools
import importlib
import inspect
import posixpath
import re
from pathlib import Path
from types import ModuleType

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

import portopt

ROOT = Path(__file__).resolve().parents[2]
PAGE_OF_OUTSIDE_FILE = {
    "README.md": "index.md",
    "data/README.md": "sample-data.md",
    "CHANGELOG.md": "changelog.md",
    "LICENSE": "licence.md",
}
LINK_TARGET = re.compile(r"(?<=\]\()(?!https?:)[^)#\s]+")


def on_config(config: MkDocsConfig) -> None:
    (reference,) = config.nav[-1].values()
    reference.extend(page_of(package) for package in packages())


def on_files(files: Files, config: MkDocsConfig) -> None:
    for source, page in PAGE_OF_OUTSIDE_FILE.items():
        files.append(File.generated(config, page, content=(ROOT / source).read_text(encoding="utf-8")))
    for package in packages():
        files.append(File.generated(config, page_of(package), content=reference_of(package)))


def on_page_markdown(markdown: str, page: Page, **_: object) -> str:
    """Links are written for the repository, so those into and out of docs/ must move."""
    name = page.file.src_uri
    if name == "reference.md":
        return markdown + index_of_names()
    source = next((file for file, its in PAGE_OF_OUTSIDE_FILE.items() if its == name), f"docs/{name}")

    def moved(link: re.Match[str]) -> str:
        target = posixpath.normpath(posixpath.join(posixpath.dirname(source), link[0]))
        return PAGE_OF_OUTSIDE_FILE.get(target, target.removeprefix("docs/"))

    return LINK_TARGET.sub(moved, markdown)


@functools.cache
def packages() -> list[ModuleType]:
    # The estimators need an extra, so portopt does not list their module.
    listed = [value for name in portopt.__all__ if inspect.ismodule(value := getattr(portopt, name))]
    return [portopt, *listed, importlib.import_module("portopt.sklearn")]


def public_names(package: ModuleType) -> dict[str, object]:
    values = {name: getattr(package, name) for name in sorted(package.__all__, key=str.lower)}
    return {name: value for name, value in values.items() if not inspect.ismodule(value)}


def home_of(name: str, value: object) -> ModuleType:
    """The one package, of those that export a name, whose page describes it."""
    exporters = [each for each in packages() if name in each.__all__ and getattr(each, name) is value]
    definer = getattr(value, "__module__", "")
    return next((each for each in exporters[::-1] if definer.startswith(each.__name__)), exporters[0])


def identifier_of(name: str, value: object) -> str:
    if inspect.isclass(value) or inspect.isfunction(value):
        return f"{value.__module__}.{value.__qualname__}"
    return f"{home_of(name, value).__name__}.{name}"


def from_internal_bases(value: object) -> list[str]:
    """The members that a class inherits from bases with no entry of their own."""
    public = {name for package in packages() for name in package.__all__}
    bases = [base for base in getattr(value, "__mro__", ())[1:] if base.__name__ not in public]
    ours = [base for base in bases if base.__module__.startswith("portopt")]
    return [name for base in ours for name in vars(base) if not name.startswith("_")]


def page_of(package: ModuleType) -> str:
    return f"reference-{package.__name__.rpartition('.')[2]}.md"


def reference_of(package: ModuleType) -> str:
    entries = [
        f"::: {identifier_of(name, value)}\n    options: {{inherited_members: {from_internal_bases(value)}}}"
        for name, value in public_names(package).items()
        if home_of(name, value) is package
    ]
    return "\n\n".join([f"# {package.__name__}", inspect.getdoc(package).splitlines()[0], *entries])


def index_of_names() -> str:
    return "".join(
        f"\n\n## {package.__name__}\n\n"
        + ", ".join(f"[`{name}`][{identifier_of(name, it)}]" for name, it in public_names(package).items())
        for package in packages()
    )
