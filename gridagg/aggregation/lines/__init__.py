"""Lines of business: compound laws, and risks after reinsurance."""
