"""The parts of a list: filters, paging, cursors, sorting and the listing cache."""
