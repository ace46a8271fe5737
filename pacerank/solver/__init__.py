"""The dual of the ranking LP, solved by passes over sessions."""
