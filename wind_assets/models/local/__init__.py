"""What only one farm's own history can teach, and how far that replaces what was transferred."""
