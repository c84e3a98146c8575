"""Link adaptation: the one place that picks rank, precoder, size and rate, from knowledge alone."""
