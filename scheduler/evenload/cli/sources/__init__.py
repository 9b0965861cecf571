"""Where the commands read a cluster from: files, or the API server."""
