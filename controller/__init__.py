"""The learner and its service. docs/architecture.md draws its parts."""
