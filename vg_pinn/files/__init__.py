"""Users' files: books, chains, dividends and rates. They end in contracts and markets."""
