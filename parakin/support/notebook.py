"""What differs in Jupyter. IPython is never imported, since only a session that has loaded it needs it."""

import html
import sys


def in_notebook() -> bool:
    """Is this process a Jupyter kernel?"""
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")


class ShownAsText:
    """A result that IPython and Jupyter show as `print` does, and not as a list of its fields."""

    def _repr_mimebundle_(self, **_: object) -> dict[str, str]:
        return {"text/plain": str(self)}

    def _repr_html_(self) -> str:
        """The rows of a wide table must scroll, and not wrap."""
        return f'<pre style="white-space: pre; overflow-x: auto">{html.escape(str(self))}</pre>'
