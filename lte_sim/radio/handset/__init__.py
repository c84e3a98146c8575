"""What a handset does with the true channel: it measures pilots, reports CQI and decodes."""
