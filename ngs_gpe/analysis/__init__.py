"""What is asked of a function once it is computed."""
