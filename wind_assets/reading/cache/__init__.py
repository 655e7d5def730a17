"""What each file of a fleet folder held when it was last parsed. It can be deleted at any time."""
