"""From starting states to outcomes: sampling, classification and statistics."""
