"""Knowledge: from reports to a `Forecast`. Nothing here can reach the true channel."""
