"""What an analysis finds, as typed records, with their JSON and their tables."""
