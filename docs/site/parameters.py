"""Keeps parameters that a docstring describes together, such as `lbx, ubx`, on one line of the API page."""

from itertools import groupby

import griffe


class JoinParameters(griffe.Extension):
    def on_object(self, *, obj, **_):
        for section in obj.docstring.parsed if obj.docstring else ():
            if isinstance(section, griffe.DocstringSectionParameters):
                section.value = [joined(list(group)) for _, group in groupby(section.value, description)]


def description(parameter):
    return parameter.description


def joined(parameters):
    """Their defaults may differ, and stand in the signature."""
    first = parameters[0]
    if len(parameters) == 1:
        return first
    annotations = {str(each.annotation) for each in parameters}
    return griffe.DocstringParameter(", ".join(each.name for each in parameters), description=first.description,
                                     annotation=first.annotation if len(annotations) == 1 else None)
