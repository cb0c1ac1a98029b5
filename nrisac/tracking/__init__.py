"""From the detections of several stations to objects, and from objects to tracks."""
