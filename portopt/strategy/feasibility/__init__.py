"""What gives way when the limits on trading and the limits on weights cannot both hold."""
