"""What both ends of the link agree on: frames, coding, MIMO, tables and the messages."""
