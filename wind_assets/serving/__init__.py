"""A released import path, which has the experts of a lake's champions."""
