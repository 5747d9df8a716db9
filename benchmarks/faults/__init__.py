"""Jobs that are killed, cut off from S3 or run out of disk, and must lose nothing."""
