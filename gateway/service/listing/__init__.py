"""What a list is made of: filters, pages and cursors."""
