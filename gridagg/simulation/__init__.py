"""Sample reordering, and the validation of other engines' samples."""
