"""What `help` shows."""

import pydoc

import raysum


def test_help_names_types_as_the_source_does() -> None:
    text = pydoc.plain(pydoc.render_doc(raysum))
    assert "ArrayLike" in text
    assert "numpy._typing" not in text
