"""The steps of `read_measurements`: from blocks of cells to columns, their times and their layout."""
