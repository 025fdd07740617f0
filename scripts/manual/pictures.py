"""Draw docs/images from today's reports: ``python -m scripts.manual.pictures``. It needs Chromium."""

import base64
import contextlib
import io
import tempfile
from pathlib import Path

import numpy as np
from PIL import Image

import portopt as po
from portopt.diagnostics.comparison import compare
from portopt.report.figures import style
from tests import tutorial
from tests.report.browser import Browser, open_browser

ROOT = Path(__file__).resolve().parents[2]
WINDOW_WIDTH = 900
COLOURS = 256
MARGIN = 12
# The picture, its report, and the elements with which it starts and ends.
PICTURES = [
    ("report", "demo", "h1", ".charts"),
    ("losses", "out/config/optimize", *['figure:has([alt="The distribution of the loss"])'] * 2),
    ("wealth", "out/config/backtest", *['figure:has([alt="Wealth"])'] * 2),
    ("orders", "out/config/rebalance", ".charts", ".charts"),
]


def photograph(browser: Browser, report: Path, first: str, last: str) -> Image.Image:
    browser.visit(report, WINDOW_WIDTH, height=3000)
    start, end = (
        browser.evaluate(f"document.querySelector({selector!r}).getBoundingClientRect().toJSON()")
        for selector in (first, last)
    )
    window = Image.open(io.BytesIO(base64.b64decode(browser.call("Page.captureScreenshot")["data"])))
    box = (end["left"] - MARGIN, start["top"] - MARGIN, end["right"] + MARGIN, end["bottom"] + MARGIN)
    return window.crop(box).convert("RGB").quantize(COLOURS, Image.Quantize.MAXCOVERAGE)


def draw_hedge() -> None:
    """The loss distributions of the guide's two portfolios, on a scale that shows their tails."""
    config = po.load_config(ROOT / "configs/put_hedge.yaml")
    decision = config.decide(config.load_data())
    portfolios = {"Least CVaR": decision.portfolio, "Markowitz": compare(decision).markowitz}
    returns, edges = decision.outlook.scenarios.returns, np.arange(-0.12, 0.2, 0.005)
    figure, axes = style.new_figure("Loss over a month", "Scenarios, of 10,000", wide=True, height=3.2)
    for (name, portfolio), colour in zip(portfolios.items(), (style.BLUE, style.ORANGE), strict=True):
        losses, label = -returns @ portfolio.weights, f"{name}: CVaR 99% of {portfolio.cvar:.1%}"
        axes.hist(losses, edges, log=True, color=colour, alpha=0.6, label=label)
    axes.yaxis.set_major_formatter("{x:,.0f}")
    style.percent_axis(axes.xaxis)
    axes.legend(frameon=False, fontsize=style.TEXT_SIZE)
    figure.savefig(ROOT / "docs/images/hedge.png", dpi=110)


def main() -> None:
    draw_hedge()
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder, contextlib.chdir(folder):
        # The last command of the tutorial replaces the report on the orders.
        for command, _, _ in tutorial.follow():
            if "rebalance" in command:
                break
        tutorial.run(f"portopt optimize '{ROOT / 'configs/optimize.yaml'}' --out demo")
        with open_browser(Path(folder, "profile")) as browser:
            for name, report, first, last in PICTURES:
                picture = photograph(browser, Path(report, "report.html").resolve(), first, last)
                picture.save(ROOT / "docs/images" / f"{name}.png", optimize=True)


if __name__ == "__main__":
    main()
