"""One folder for each paper. A method gathers observations and calls the shared parts; none imports another."""
