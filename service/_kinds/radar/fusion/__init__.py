"""Several sensors in one picture, and sensors that do not scan."""
