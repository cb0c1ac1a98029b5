"""The radar's trials: the scene, the station that hears it, and the scores."""
