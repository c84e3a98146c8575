"""From flows to users and back: what each user may be sent, and whose bits fill what it gets."""
