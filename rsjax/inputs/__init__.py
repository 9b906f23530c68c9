"""What users give and get as text or raw numbers: limits, messages, dates and files."""
