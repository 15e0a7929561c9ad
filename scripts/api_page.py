"""An extension for the API page, which mkdocs.yml names."""

import griffe


class NoBorrowedDocstrings(griffe.Extension):
    """Inspection gives a setting the docstring of its value's type, such as int's."""

    def on_attribute_instance(self, *, attr: griffe.Attribute, **_: object) -> None:
        if 'property' not in attr.labels:
            attr.docstring = None
