"""The numerical methods. Each turns a `Problem` into a `Curve`."""
