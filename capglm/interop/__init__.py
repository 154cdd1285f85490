"""The ways out and back: R, and saved fits."""
