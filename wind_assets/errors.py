"""Errors that a user can act on. The command line prints them without a traceback."""


class InputError(Exception):
    """A file, folder or setting cannot be used. The message names the place, the cause and the way out."""


class LakeError(InputError):
    """The lake cannot be opened, or lacks something that an earlier stage should have written."""


class NewerFormatError(LakeError):
    """A later release wrote this lake or model. It is sound, so nothing may replace it as if it were damaged."""


class SchemaError(ValueError):
    """A table that the pipeline made is not as documented. That is a fault of ours, not of the input."""
