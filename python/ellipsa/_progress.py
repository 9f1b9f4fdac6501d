"""Progress bars, from tqdm (the extra ``progress``)."""

from typing import Any


def progress_bar(*arguments: Any, **keywords: Any) -> Any:
    """Return a tqdm bar that suits the terminal or the notebook."""
    try:
        from tqdm.auto import tqdm
    except ImportError:
        raise ImportError("progress=True needs tqdm: pip install 'ellipsa[progress]'") from None
    return tqdm(*arguments, **keywords)
