"""The only package that imports Sionna or TensorFlow, and only on first use."""
