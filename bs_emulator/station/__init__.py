"""The station loop and its links to the controller. It knows a Radio and nothing else."""
