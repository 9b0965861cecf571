"""What both ends of a gRPC connection share: the codec, limits and certificates."""
