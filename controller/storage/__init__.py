"""The state folder: a journal of events and periodic snapshots, in SQLite."""
