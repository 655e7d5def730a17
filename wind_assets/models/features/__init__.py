"""From a history to a table of cases, in one pass."""
