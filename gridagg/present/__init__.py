"""Text, derivations, pictures and the report."""
