"""Read logs and tables, in the forms that people have them in, into a `Table` of sessions."""
