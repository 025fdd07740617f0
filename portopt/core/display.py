"""How a result shows itself in a terminal and in a notebook."""

import html

import pandas as pd


class Displayable:
    """A result that prints as a title, one table, and its `warnings` and `notes` if it has any."""

    def _overview(self) -> tuple[str, pd.DataFrame | None]:
        raise NotImplementedError

    def _remarks(self) -> list[str]:
        warnings, notes = getattr(self, "warnings", ()), getattr(self, "notes", ())
        return [f"Warning: {each}" for each in warnings] + [f"Note: {n}" for n in notes if n not in warnings]

    def __repr__(self) -> str:
        title, table = self._overview()
        return "\n".join(
            [title, *([] if table is None else [table.to_string(max_rows=60)]), *self._remarks()]
        )

    def _repr_html_(self) -> str:
        title, table = self._overview()
        body = "" if table is None else table.to_html(max_rows=60, border=0)
        remarks = "".join(f"<p>{html.escape(each)}</p>" for each in self._remarks())
        return f"<div><p><strong>{html.escape(title)}</strong></p>{body}{remarks}</div>"
