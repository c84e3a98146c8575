"""What neighbours send, as each user meets it on each resource block."""
