"""The numerical methods. Each turns a `Problem` into a `Curve`, or for two assets a `Surface`."""
