"""The learner and its service: policies → slots → storage → web."""
