"""One torch module per architecture, and the table that names them."""
