"""The columns of outcomes[row, column], an int64 table. A single ACK is a count of one."""

COLUMNS = 5
UE, BEAM, RATE, ACKS, NACKS = range(COLUMNS)
