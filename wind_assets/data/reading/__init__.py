"""Files as people have them, read rightly or refused with the cause."""
