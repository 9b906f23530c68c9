"""American options on two correlated assets under regime switching."""
