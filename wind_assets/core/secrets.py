"""Keeping passwords and keys out of what is shown or stored."""

import re


def without_credentials(text: str) -> str:
    """Without the user and the password of any URL in it, whether before its host or in its query."""
    text = re.sub(r"(?<=://)\S*@", "", text)
    return re.sub(r"(?i)([?&;]\w*(?:password|pwd|token|secret|key)=)[^&;\s'\"]+", r"\1***", text)
