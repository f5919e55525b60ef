"""What is made of a state folder's record: tables, a report, and channels to replay."""
