"""Bids: a day's steps, the record that they come from, their prices, and the files that carry them."""
