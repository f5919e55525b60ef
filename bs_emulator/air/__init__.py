"""The emulated physics: beams, fading and movement. It knows no controller."""
