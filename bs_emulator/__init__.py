"""The station side: channel files → links and fading → radios → the station loop."""
