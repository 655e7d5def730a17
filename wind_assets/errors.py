"""The errors that a user can act on, and their wording. The command line prints them without a traceback."""

import re
from collections.abc import Mapping

Findings = Mapping[str, str]
"""What one check found: a sentence for each subject. A subject stays the same for as long as its trouble lasts."""


class InputError(Exception):
    """A file, folder or setting cannot be used. The message names the place, the cause and the way out."""


class LakeError(InputError):
    """The lake cannot be opened, or lacks something that an earlier stage should have written."""


class NewerFormatError(LakeError):
    """A later release wrote this lake or model. It is sound, so nothing may replace it as if it were damaged."""


class UnavailableError(InputError):
    """A forecaster lacks its library or its pretrained model. In service, the ensemble's other members carry on."""


class PartialRunError(InputError):
    """A run did all that it could, and ends by saying what it had to do without."""


class FetchError(OSError):
    """A service failed or refused. The command line prints it, and exits with 1."""


class QuotaError(FetchError):
    """A service's limit on calls is reached, so that nothing else is worth asking of it now."""


class RefusedKeyError(FetchError):
    """A service does not accept the API key, so that nothing else is worth asking of it."""


class BadRequestError(FetchError):
    """A service has not got what was asked for."""


class SchemaError(ValueError):
    """A table that the pipeline made is not as documented. That is a fault of ours, not of the input."""


def cause_of(error: BaseException) -> str:
    """An error's message, with its kind where that was not written for a user."""
    return str(error) if isinstance(error, InputError | OSError) else f"{type(error).__name__}: {error}"


def without_credentials(text: str) -> str:
    """Without the user and the password of any URL in it, whether before its host or in its query."""
    text = re.sub(r"(?<=://)\S*@", "", text)
    return re.sub(r"(?i)([?&;]\w*(?:password|pwd|token|secret|key)=)[^&;\s'\"]+", r"\1***", text)


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
