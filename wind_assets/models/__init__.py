"""A history goes through `site` and `features` to the members, and from them to the `ensemble`."""
