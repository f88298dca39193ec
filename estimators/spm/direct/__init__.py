"""Direct coordinates: the first that are tried where the process SD is fixed."""
