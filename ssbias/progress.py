"""How long work is getting on, for terminals and notebooks."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from ssbias.terminal import printable


@contextmanager
def progress_bar(description: str, total: float = 1.0, shown: bool = True) -> Iterator[Callable[[float], None]]:
    """Yield a function that advances the bar. Nothing is shown when the output goes to a file."""
    if not shown or not (sys.stderr.isatty() or "ipykernel" in sys.modules):
        yield lambda _: None
        return
    from tqdm import tqdm  # its plain bar needs no widgets in Jupyter

    layout = "{desc} {percentage:3.0f}%|{bar}| {elapsed}, {remaining} left"
    with tqdm(desc=printable(description, sys.stderr), total=total, bar_format=layout, leave=False, ncols=80) as bar:
        yield lambda amount: bar.update(min(amount, total - bar.n))


def notify(sentence: str) -> None:
    """Above any bar. It is shown in a log file too."""
    from tqdm import tqdm

    tqdm.write(printable(sentence, sys.stderr), sys.stderr)
