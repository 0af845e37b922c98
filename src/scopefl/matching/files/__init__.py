"""Read markets from CSV files, as spreadsheets and people save them."""
