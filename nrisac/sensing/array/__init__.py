"""The receiver of a scene in space: a cube of ports, symbols and subcarriers to detections."""
